"""One output's fit: its equations, the methods that compete, and the choice among them."""
