//! `THashTable` and `THashSet`: what they cost, and how they grow and shrink.
#![cfg(not(loom))]

#[cfg(target_os = "linux")]
#[path = "../support/resident.rs"]
#[allow(dead_code, reason = "this binary counts the bytes that it allocates")]
mod process;

#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
mod pages;
