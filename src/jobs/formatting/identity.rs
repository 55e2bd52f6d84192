//! The numbers that tell a volume, a disk and a partition from all others.

use std::hash::{BuildHasher, RandomState};

/// A 128-bit FNV-1a hash. The standard library's may change between releases, and a reproducible
/// image must not.
#[derive(Clone, Copy)]
pub(crate) struct Identity(u128);

impl Identity {
    /// One that depends only on what it is given to [`absorb`](Self::absorb).
    pub const FIXED: Self = Self(0x6C62_272E_07BB_0142_62B8_2175_6295_C58D);
    const PRIME: u128 = 1 << 88 | 0x13B;

    pub fn random() -> Self {
        let keyed = RandomState::new();
        Self(u128::from(keyed.hash_one(0)) << 64 | u128::from(keyed.hash_one(1)))
    }

    #[must_use]
    pub fn absorb(self, bytes: &[u8]) -> Self {
        let step = |state: u128, &byte: &u8| (state ^ u128::from(byte)).wrapping_mul(Self::PRIME);
        Self(bytes.iter().chain(&(bytes.len() as u64).to_le_bytes()).fold(self.0, step))
    }

    /// Bits that differ for each `purpose`.
    pub fn bits(self, purpose: &str) -> u128 {
        // FNV carries changes upwards only, so the halves are folded into each other.
        let fold = |state: u128, _| (state ^ state >> 67).wrapping_mul(Self::FIXED.0);
        (0..3).fold(self.absorb(purpose.as_bytes()).0, fold)
    }

    /// A serial number or disk signature. Zero would mean "none".
    pub fn number(self, purpose: &str) -> u32 {
        ((self.bits(purpose) >> 96) as u32).max(1)
    }
}
