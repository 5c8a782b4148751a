"""From the text of rules to their syntax trees."""
