//! The runtime of STO.
