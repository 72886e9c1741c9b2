"""Kernels that only models of format versions 1 and 2 need. Their results must never change."""
