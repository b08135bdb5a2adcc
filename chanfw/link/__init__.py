"""Links: two arrays and what lies between them."""
