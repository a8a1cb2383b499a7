//! One number from each of sixteen packets, and arithmetic on all of them at once.

use std::arch::asm;
use std::arch::x86_64::*;
use std::ops::{Add, BitAnd, BitOr, Mul, Shl, Shr, Sub};

pub const LANES: usize = 16;
/// A bit for each lane.
pub type Mask = u16;

/// Proof that the processor has the instructions used here. Every value of the types below is made
/// from one, which is what makes their methods safe.
#[derive(Clone, Copy)]
pub struct Avx512(());

/// Calls an intrinsic from a method of a type that only [`Avx512`] can make.
macro_rules! avx512 {
    ($call:expr) => {
        // SAFETY: `self` shows that the processor has the instruction, and it touches no memory.
        unsafe { $call }
    };
}

impl Avx512 {
    /// VBMI2 is not used, but marks the processors that run 512-bit code at their full clock rate.
    pub fn detect() -> Option<Self> {
        let is_there = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512cd")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vbmi2");
        is_there.then_some(Self(()))
    }

    #[inline(always)]
    pub fn splat(self, value: u32) -> Lanes {
        Lanes(avx512!(_mm512_set1_epi32(value as i32)))
    }

    #[inline(always)]
    pub fn splat64(self, value: u64) -> Lanes64 {
        Lanes64([avx512!(_mm512_set1_epi64(value as i64)); 2])
    }

    #[inline(always)]
    pub fn lanes(self, values: [u32; LANES]) -> Lanes {
        Lanes(zerocopy::transmute!(values))
    }

    #[inline(always)]
    pub fn bytes(self, bytes: &[u8; 64]) -> Lanes {
        Lanes(zerocopy::transmute!(*bytes))
    }

    /// A cache line that another thread may be writing. Assembly, because the language has no
    /// atomic access of this width; each aligned word of it is read whole.
    ///
    /// # Safety
    /// `line` must be aligned, and valid to read.
    #[inline]
    #[target_feature(enable = "avx512f")]
    pub unsafe fn read_line(self, line: *const u8) -> Lanes {
        let value;
        // SAFETY: the caller's promise.
        unsafe {
            asm!("vmovdqa32 {}, [{}]", out(zmm_reg) value, in(reg) line, options(nostack, preserves_flags, readonly))
        };
        Lanes(value)
    }
}

/// Sixteen 32-bit numbers: one field of each packet, or the 64 bytes of one. Arithmetic wraps.
#[derive(Clone, Copy)]
pub struct Lanes(__m512i);

macro_rules! operator {
    ($trait:ident, $method:ident, $intrinsic:ident) => {
        impl $trait for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(avx512!($intrinsic(self.0, other.0)))
            }
        }

        impl $trait<u32> for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: u32) -> Self {
                self.$method(self.splat(other))
            }
        }
    };
}

operator!(Add, add, _mm512_add_epi32);
operator!(Sub, sub, _mm512_sub_epi32);
operator!(BitAnd, bitand, _mm512_and_si512);
operator!(BitOr, bitor, _mm512_or_si512);
operator!(Shl, shl, _mm512_sllv_epi32);
operator!(Shr, shr, _mm512_srlv_epi32);

impl Lanes {
    #[inline(always)]
    pub fn splat(self, value: u32) -> Self {
        Avx512(()).splat(value)
    }

    #[inline(always)]
    pub fn to_array(self) -> [u32; LANES] {
        zerocopy::transmute!(self.0)
    }

    /// One lane's value in all of them.
    #[inline(always)]
    pub fn spread(self, lane: u32) -> Self {
        Self(avx512!(_mm512_permutexvar_epi32(
            self.splat(lane).0,
            self.0
        )))
    }

    #[inline(always)]
    pub fn equals(self, other: Self) -> Mask {
        avx512!(_mm512_cmpeq_epi32_mask(self.0, other.0))
    }

    #[inline(always)]
    pub fn is(self, value: u32) -> Mask {
        self.equals(self.splat(value))
    }

    #[inline(always)]
    pub fn at_most(self, other: Self) -> Mask {
        avx512!(_mm512_cmple_epu32_mask(self.0, other.0))
    }

    #[inline(always)]
    pub fn at_least(self, value: u32) -> Mask {
        self.splat(value).at_most(self)
    }

    /// The lanes whose value no earlier lane has.
    #[inline(always)]
    pub fn firsts(self) -> Mask {
        Self(avx512!(_mm512_conflict_epi32(self.0))).is(0)
    }

    /// Zero where the mask is clear.
    #[inline(always)]
    pub fn only(self, mask: Mask) -> Self {
        Self(avx512!(_mm512_maskz_mov_epi32(mask, self.0)))
    }

    /// Of the lanes as signed numbers.
    #[inline(always)]
    pub fn magnitude(self) -> Self {
        Self(avx512!(_mm512_abs_epi32(self.0)))
    }

    #[inline(always)]
    pub fn swap_bytes(self) -> Self {
        Self(avx512!(_mm512_shuffle_epi8(
            self.0,
            _mm512_set4_epi32(0x0c0d_0e0f, 0x0809_0a0b, 0x0405_0607, 0x0001_0203)
        )))
    }

    /// The sum of each lane's two halves, on the way to a checksum.
    #[inline(always)]
    pub fn halves(self) -> Self {
        (self & 0xffff) + (self >> 16)
    }

    /// As [`Sum::fold`](crate::wire::checksum::Sum::fold).
    #[inline(always)]
    pub fn fold(self) -> Self {
        self.halves().halves()
    }

    /// Picks 16-bit words: 0 to 31 are this one's, and 32 to 63 the other's.
    #[inline(always)]
    pub fn pick_words(self, other: Self, order: &[u16; 32]) -> Self {
        Self(avx512!(_mm512_permutex2var_epi16(
            self.0,
            zerocopy::transmute!(*order),
            other.0
        )))
    }

    /// Writes the 16-bit words that have their bit in `words`.
    #[inline(always)]
    pub fn write_words(self, target: &mut [u8; 64], words: u32) {
        // SAFETY: `self` shows that the processor has the instruction, and the target is long enough.
        unsafe { _mm512_mask_storeu_epi16(target.as_mut_ptr().cast(), words, self.0) };
    }

    /// Writes the lanes of the mask to a cache line that another thread may be reading.
    ///
    /// # Safety
    /// `line` must be aligned, and no other thread may write those lanes of it.
    #[inline]
    #[target_feature(enable = "avx512f")]
    pub unsafe fn write_line(self, line: *const u8, mask: Mask) {
        // SAFETY: the caller's promise.
        unsafe {
            asm!("vmovdqa32 [{}]{{{}}}, {}", in(reg) line, in(kreg) mask, in(zmm_reg) self.0, options(nostack, preserves_flags))
        };
    }
}

/// Sixteen 64-bit numbers: those of the even lanes, and those of the odd.
#[derive(Clone, Copy)]
pub struct Lanes64([__m512i; 2]);

const ODD: Mask = 0xaaaa;

macro_rules! operator64 {
    ($method:ident, $intrinsic:ident) => {
        #[inline(always)]
        fn $method(self, other: Self) -> Self {
            Self(avx512!([
                $intrinsic(self.0[0], other.0[0]),
                $intrinsic(self.0[1], other.0[1])
            ]))
        }
    };
}

impl Add for Lanes64 {
    type Output = Self;
    operator64!(add, _mm512_add_epi64);
}

impl Sub for Lanes64 {
    type Output = Self;
    operator64!(sub, _mm512_sub_epi64);
}

impl Mul for Lanes64 {
    type Output = Self;
    operator64!(mul, _mm512_mullo_epi64);
}

impl Shr for Lanes64 {
    type Output = Self;
    operator64!(shr, _mm512_srlv_epi64);
}

impl From<Lanes> for Lanes64 {
    #[inline(always)]
    fn from(low: Lanes) -> Self {
        Self::new(low, low.splat(0))
    }
}

impl Lanes64 {
    #[inline(always)]
    pub fn new(low: Lanes, high: Lanes) -> Self {
        Self(avx512!([
            _mm512_mask_blend_epi32(ODD, low.0, _mm512_slli_epi64::<32>(high.0)),
            _mm512_mask_blend_epi32(ODD, _mm512_srli_epi64::<32>(low.0), high.0),
        ]))
    }

    #[inline(always)]
    pub fn low(self) -> Lanes {
        Lanes(avx512!(_mm512_mask_blend_epi32(
            ODD,
            self.0[0],
            _mm512_slli_epi64::<32>(self.0[1])
        )))
    }

    #[inline(always)]
    pub fn high(self) -> Lanes {
        Lanes(avx512!(_mm512_mask_blend_epi32(
            ODD,
            _mm512_srli_epi64::<32>(self.0[0]),
            self.0[1]
        )))
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self(avx512!([
            _mm512_max_epu64(self.0[0], other.0[0]),
            _mm512_max_epu64(self.0[1], other.0[1])
        ]))
    }

    /// For numbers below 2^63.
    #[inline(always)]
    pub fn at_most(self, other: Self) -> Mask {
        ((other - self).high() >> 31).is(0)
    }
}

/// 64 bytes of each of sixteen packets or flows, with a lane for each.
#[derive(Clone, Copy)]
pub struct Columns(pub [Lanes; LANES]);

impl Columns {
    #[inline(always)]
    pub fn of_rows(rows: [Lanes; LANES]) -> Self {
        Self(transpose(rows))
    }

    #[inline(always)]
    pub fn to_rows(self) -> [Lanes; LANES] {
        transpose(self.0)
    }

    /// Fields are named by their offset in bytes, and are little-endian.
    #[inline(always)]
    pub fn u32(&self, offset: usize) -> Lanes {
        self.0[offset / 4]
    }

    #[inline(always)]
    pub fn u16(&self, offset: usize) -> Lanes {
        self.u32(offset) >> (offset as u32 % 4 * 8) & 0xffff
    }

    #[inline(always)]
    pub fn u8(&self, offset: usize) -> Lanes {
        self.u32(offset) >> (offset as u32 % 4 * 8) & 0xff
    }

    #[inline(always)]
    pub fn u64(&self, offset: usize) -> Lanes64 {
        Lanes64::new(self.u32(offset), self.u32(offset + 4))
    }

    #[inline(always)]
    pub fn big_endian_u16(&self, offset: usize) -> Lanes {
        self.u32(offset).swap_bytes() >> (16 - offset as u32 % 4 * 8) & 0xffff
    }

    /// Of this many 32-bit words, on the way to a checksum.
    #[inline(always)]
    pub fn sum(&self, offset: usize, words: usize) -> Lanes {
        let mut sum = self.u32(offset).halves();
        for word in 1..words {
            sum = sum + self.u32(offset + 4 * word).halves();
        }
        sum
    }

    #[inline(always)]
    pub fn set_u32(&mut self, offset: usize, value: Lanes) {
        self.0[offset / 4] = value;
    }

    #[inline(always)]
    pub fn set_u64(&mut self, offset: usize, value: Lanes64) {
        self.set_u32(offset, value.low());
        self.set_u32(offset + 4, value.high());
    }
}

/// As `array::from_fn`, but sure to be unrolled where the instructions are enabled.
macro_rules! each_lane {
    (|$lane:ident| $value:expr) => {
        each_lane!(@ $lane, $value, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    (@ $lane:ident, $value:expr, $($number:literal)*) => {
        [$({ let $lane: usize = $number; $value }),*]
    };
}
pub(super) use each_lane;

/// Four rounds, each of which exchanges blocks twice as wide between rows twice as far apart.
#[inline(always)]
fn transpose(rows: [Lanes; LANES]) -> [Lanes; LANES] {
    avx512!({
        let a = each_lane!(|n| match (rows[n & !1].0, rows[n | 1].0) {
            (first, second) if n & 1 == 0 => _mm512_unpacklo_epi32(first, second),
            (first, second) => _mm512_unpackhi_epi32(first, second),
        });
        let b = each_lane!(
            |n| match (a[n & !3 | n >> 1 & 1], a[n & !3 | n >> 1 & 1 | 2]) {
                (first, second) if n & 1 == 0 => _mm512_unpacklo_epi64(first, second),
                (first, second) => _mm512_unpackhi_epi64(first, second),
            }
        );
        let c = each_lane!(|n| match (b[n & !4], b[n | 4]) {
            (first, second) if n & 4 == 0 => _mm512_shuffle_i32x4::<0x88>(first, second),
            (first, second) => _mm512_shuffle_i32x4::<0xdd>(first, second),
        });
        each_lane!(|n| Lanes(match (c[n & !8], c[n | 8]) {
            (first, second) if n & 8 == 0 => _mm512_shuffle_i32x4::<0x88>(first, second),
            (first, second) => _mm512_shuffle_i32x4::<0xdd>(first, second),
        }))
    })
}
