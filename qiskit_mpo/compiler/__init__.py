"""A circuit in, a Program out: read, simplify, prune, group, order, lay out, fuse."""
