import numpy as np
from scipy.optimize import linprog


def is_member(matrix, enclosure, first_symbols=()):
    """By a linear program, with a square around each disc of the rest."""
    known = 1 + len(first_symbols)
    gap = matrix[..., None] - np.tensordot([1, *first_symbols], enclosure.terms[:known], 1)
    slopes, rest = enclosure.terms[known:].reshape(-1, gap.size), np.diag(enclosure.radius.ravel())
    columns = np.vstack([slopes, rest, 1j * rest]).T
    scale = np.abs(columns).sum(axis=1) + 1e-300
    A, b = columns / scale[:, None], gap.ravel() / scale
    A, b = np.vstack([A.real, A.imag]), np.append(b.real, b.imag)
    return linprog(np.zeros(A.shape[1]), A_eq=A, b_eq=b, bounds=(-1, 1)).success
