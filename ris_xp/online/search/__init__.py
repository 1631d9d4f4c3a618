"""The search for the best settings of one chunk of samples.

`multistart` is the entry. It finds good angles for the cells, and then rounds them to the cell's
states if the cell has any. The modules share these terms.

A setting is one choice for all G groups of cells: an angle for each, or the index of a state. Q
settings are sought at once, and each serves T channels, such as the tones of a band. T′ is 1 where
the loads are the same in all T channels, and otherwise T. A channel has K streams and r columns,
and the surface has L ports.

The auxiliary variables are those that an objective seeks along with the setting, such as the users'
powers. A point is one row of real numbers: the angles, and then the auxiliary variables. The value
is that of the objective, and lower is better.
"""
