//! The datatypes of STO.
