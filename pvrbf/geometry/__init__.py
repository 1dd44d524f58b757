"""Points and spaces: domains, working coordinates, drift spaces, functionals, trees and orderings."""
