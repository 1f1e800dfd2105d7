"""`dmc-gateway step-test`: what it is asked, its course, and what it says."""
