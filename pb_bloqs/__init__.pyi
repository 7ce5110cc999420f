from ._checks import TooLargeError as TooLargeError
from .factorization.double_factorization import DoubleFactorization as DoubleFactorization
from .factorization.factorize import factorize as factorize
from .hamiltonian.pb_hamiltonian import PBHamiltonian as PBHamiltonian
from .hamiltonian.spectrum import spectrum as spectrum
