"""Long runs, each a command of its own: crashes, a month of faults, a random walk and a large history."""
