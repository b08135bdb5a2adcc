"""What a station knows of its users, and how it combines and precodes for them."""
