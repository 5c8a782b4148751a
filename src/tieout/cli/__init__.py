"""The command line. Heavy imports wait until a command has checked its job."""
