"""Results as text, LaTeX, plots and a web page. It reads tables and computes nothing."""
