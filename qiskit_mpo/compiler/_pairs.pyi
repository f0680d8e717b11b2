# This module is for other kernels only, through _pairs.pxd.
