"""What B is. The `products` package computes B·x."""
