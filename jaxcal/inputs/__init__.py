"""Clean tables read as what a trial holds: its patients, or what it published."""
