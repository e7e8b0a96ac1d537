"""``sleepbold-tools``: a file for each tool."""
