"""The default method, which also fills what other methods leave open."""
