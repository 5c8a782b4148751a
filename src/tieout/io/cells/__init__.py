"""What the cells of one column mean: numbers, dates, labels and gaps."""
