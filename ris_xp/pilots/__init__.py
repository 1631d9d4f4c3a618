"""This package learns channels from pilots, which are known symbols that the users send.

A passive surface cannot measure. So the base station tries T settings of the cells, and measures
the effective channel at each. That is called sounding, and the list of settings is a codebook.
"""
