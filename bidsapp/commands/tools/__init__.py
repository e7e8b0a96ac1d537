"""``sleepbold-tools``: a file for each tool.

The file ``name.py`` holds ``add_arguments(parser)`` and the function ``name(args)``, which is
listed in `toolbox.TOOLS`. Every tool's file is imported at each start, so the function imports
the science and its libraries itself.
"""
