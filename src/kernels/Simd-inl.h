// The vocabulary of the kernels. Highway includes this once for each instruction set.
//
// A kernel's file has two halves. The first is compiled once for each instruction set, and the second, under HWY_ONCE,
// calls the best one that the processor has. A kernel often starts by copying the structure that describes its work:
// the compiler then knows that no store changes it, and keeps it in registers.
#if defined(brainwarp_kernels_Simd_inl_h) == defined(HWY_TARGET_TOGGLE)
#  ifdef brainwarp_kernels_Simd_inl_h
#    undef brainwarp_kernels_Simd_inl_h
#  else
#    define brainwarp_kernels_Simd_inl_h
#  endif

#  include "kernels/Lanes.h"
#  include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace itk::brainwarp::kernels::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

using FloatTag = hn::CappedTag<float, MaximumLanes>;
using IntTag = hn::RebindToSigned<FloatTag>;
using Floats = hn::Vec<FloatTag>;
using Ints = hn::Vec<IntTag>;
using Mask = hn::Mask<FloatTag>;
constexpr int Width = static_cast<int>(hn::MaxLanes(FloatTag()));

/** The same value in every lane. */
HWY_INLINE Floats Splat(float value) { return hn::Set(FloatTag(), value); }

HWY_INLINE Floats Read(const float * from) { return hn::LoadU(FloatTag(), from); }
HWY_INLINE void Write(Floats values, float * to) { hn::StoreU(values, FloatTag(), to); }

/** first, first + 1, first + 2 and so on. */
HWY_INLINE Floats Ramp(int first) { return hn::Iota(FloatTag(), 0) + Splat(static_cast<float>(first)); }

/** The sum of the lanes. */
HWY_INLINE double Total(Floats values) { return hn::GetLane(hn::SumOfLanes(FloatTag(), values)); }

HWY_INLINE bool AllZero(Floats values) { return hn::AllTrue(FloatTag(), hn::Eq(values, Splat(0))); }

HWY_INLINE Floats Limit(Floats values, float low, float high)
{
  return hn::Min(hn::Max(values, Splat(low)), Splat(high));
}

/** The lanes from element i that lie within a row of n elements. */
HWY_INLINE Mask Within(int i, int n) { return hn::Lt(Ramp(i), Splat(static_cast<float>(n))); }

/** One 3-vector to a lane. */
struct Triple
{
  Floats x, y, z;
};

/** From element i of three rows, one for each component. */
HWY_INLINE Triple Read(const float * const * rows, std::ptrdiff_t i)
{
  return { Read(rows[0] + i), Read(rows[1] + i), Read(rows[2] + i) };
}
HWY_INLINE void Write(const Triple & v, float * const * rows, std::ptrdiff_t i)
{
  Write(v.x, rows[0] + i);
  Write(v.y, rows[1] + i);
  Write(v.z, rows[2] + i);
}

HWY_INLINE Triple Add(const Triple & a, const Triple & b) { return { a.x + b.x, a.y + b.y, a.z + b.z }; }
HWY_INLINE Triple Subtract(const Triple & a, const Triple & b) { return { a.x - b.x, a.y - b.y, a.z - b.z }; }
HWY_INLINE Triple Scale(Floats s, const Triple & a) { return { s * a.x, s * a.y, s * a.z }; }

/** s a + b */
HWY_INLINE Triple ScaleAdd(Floats s, const Triple & a, const Triple & b)
{
  return { hn::MulAdd(s, a.x, b.x), hn::MulAdd(s, a.y, b.y), hn::MulAdd(s, a.z, b.z) };
}

HWY_INLINE Triple Select(Mask mask, const Triple & yes, const Triple & no)
{
  return { hn::IfThenElse(mask, yes.x, no.x), hn::IfThenElse(mask, yes.y, no.y), hn::IfThenElse(mask, yes.z, no.z) };
}

/** The same vector in every lane. */
HWY_INLINE Triple Uniform(float x, float y, float z) { return { Splat(x), Splat(y), Splat(z) }; }

HWY_INLINE Floats Dot(const Triple & a, const Triple & b)
{
  return hn::MulAdd(a.x, b.x, hn::MulAdd(a.y, b.y, a.z * b.z));
}

/** a . b + sum */
HWY_INLINE Floats DotAdd(const Triple & a, const Triple & b, Floats sum)
{
  return hn::MulAdd(a.x, b.x, hn::MulAdd(a.y, b.y, hn::MulAdd(a.z, b.z, sum)));
}

HWY_INLINE Triple Cross(const Triple & a, const Triple & b)
{
  return { hn::NegMulAdd(a.z, b.y, a.y * b.z), hn::NegMulAdd(a.x, b.z, a.z * b.x), hn::NegMulAdd(a.y, b.x, a.x * b.y) };
}
} // namespace itk::brainwarp::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
