"""The chain with the circuit's SWAPs carried out."""
