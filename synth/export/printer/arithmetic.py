"""What C calls where Python has an operator or a built-in function."""


def plus(a: complex, b: complex) -> complex:
    return complex(a.real + b.real, a.imag + b.imag)


def minus(a: complex, b: complex) -> complex:
    return complex(a.real - b.real, a.imag - b.imag)


def times(a: complex, b: complex) -> complex:
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def scaled(a: float, z: complex) -> complex:
    return complex(a * z.real, a * z.imag)


def conjugate(z: complex) -> complex:
    return complex(z.real, -z.imag)


def larger(a: float, b: float) -> float:
    return a if a > b else b


def smaller(a: float, b: float) -> float:
    return a if a < b else b


def absolute(a: float) -> float:
    return -a if a < 0 else a
