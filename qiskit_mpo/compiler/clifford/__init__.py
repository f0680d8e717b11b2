"""What the Clifford frame and the stabilizer tableau share: the tableau, and how gates reach it."""
