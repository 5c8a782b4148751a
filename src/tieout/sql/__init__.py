"""SQL databases, through SQLAlchemy: connecting, reading rows, and writing the output."""
