"""The test vectors: random ones, and those that the trees and tables call for."""
