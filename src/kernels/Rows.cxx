#include "kernels/Rows.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/Rows.cxx"
#include <hwy/foreach_target.h>

#include "kernels/Simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace itk::brainwarp::kernels::HWY_NAMESPACE
{
/** WeightedSum with its weights in registers. */
template <int VCount>
HWY_INLINE void SumOf(const float * const * rows, const float * weights, float * out, int n)
{
  const float * from[VCount];
  Floats weight[VCount];
  for (int term = 0; term < VCount; ++term)
  {
    from[term] = rows[term];
    weight[term] = Splat(weights[term]);
  }
  for (int i = 0; i < n; i += Width)
  {
    Floats sum = weight[0] * Read(from[0] + i);
    for (int term = 1; term < VCount; ++term)
    {
      sum = hn::MulAdd(weight[term], Read(from[term] + i), sum);
    }
    Write(sum, out + i);
  }
}

void WeightedSum(const float * const * rows, const float * weights, int count, float * out, int n)
{
  // The short filters of smoothing and interpolation have loops of their own.
  switch (count)
  {
    case 2: return SumOf<2>(rows, weights, out, n);
    case 3: return SumOf<3>(rows, weights, out, n);
    case 4: return SumOf<4>(rows, weights, out, n);
    case 5: return SumOf<5>(rows, weights, out, n);
    case 7: return SumOf<7>(rows, weights, out, n);
    case 9: return SumOf<9>(rows, weights, out, n);
    default: break;
  }

  constexpr int Sums = 4; // at a time, which hides the latency of each addition
  int i = 0;
  for (; i + Sums * Width <= n; i += Sums * Width)
  {
    Floats sum[Sums] = { Splat(0), Splat(0), Splat(0), Splat(0) };
    for (int term = 0; term < count; ++term)
    {
      for (std::ptrdiff_t k = 0; k < Sums; ++k)
      {
        sum[k] = hn::MulAdd(Splat(weights[term]), Read(rows[term] + i + k * Width), sum[k]);
      }
    }
    for (std::ptrdiff_t k = 0; k < Sums; ++k)
    {
      Write(sum[k], out + i + k * Width);
    }
  }
  for (; i < n; i += Width)
  {
    Floats sum = Splat(0);
    for (int term = 0; term < count; ++term)
    {
      sum = hn::MulAdd(Splat(weights[term]), Read(rows[term] + i), sum);
    }
    Write(sum, out + i);
  }
}

void BandedProduct(const float * in, const int * first, const float * weights, int taps, float * out, int n)
{
  const std::ptrdiff_t stride = RoundUp(n);
  for (int i = 0; i < n; i += Width)
  {
    const Ints index = hn::LoadU(IntTag(), first + i);
    Floats sum = Splat(0);
    for (int term = 0; term < taps; ++term)
    {
      const Floats weight = Read(weights + term * stride + i);
      const Floats value = hn::GatherIndex(FloatTag(), in + term, index);
      sum = hn::MulAdd(weight, value, sum);
    }
    Write(sum, out + i);
  }
}

double DotProduct(const float * a, const float * b, int n)
{
  // Two sums hide the latency of each addition.
  Floats even = Splat(0);
  Floats odd = Splat(0);
  int i = 0;
  for (; i + 2 * Width <= n; i += 2 * Width)
  {
    even = hn::MulAdd(Read(a + i), Read(b + i), even);
    odd = hn::MulAdd(Read(a + i + Width), Read(b + i + Width), odd);
  }
  for (; i < n; i += Width)
  {
    even += hn::IfThenElseZero(Within(i, n), Read(a + i) * Read(b + i));
  }
  return Total(even + odd);
}

std::array<double, 2> Moments(const float * row, int n)
{
  Floats zeroth = Splat(0);
  Floats first = Splat(0);
  for (int i = 0; i < n; i += Width)
  {
    const Floats value = hn::IfThenElseZero(Within(i, n), Read(row + i));
    zeroth += value;
    first = hn::MulAdd(Ramp(i), value, first);
  }
  return { Total(zeroth), Total(first) };
}
} // namespace itk::brainwarp::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace itk::brainwarp::kernels
{
HWY_EXPORT(WeightedSum);
void WeightedSum(const float * const * rows, const float * weights, int count, float * out, int n)
{
  HWY_DYNAMIC_DISPATCH(WeightedSum)(rows, weights, count, out, n);
}

HWY_EXPORT(BandedProduct);
void BandedProduct(const float * in, const int * first, const float * weights, int taps, float * out, int n)
{
  HWY_DYNAMIC_DISPATCH(BandedProduct)(in, first, weights, taps, out, n);
}

HWY_EXPORT(DotProduct);
double DotProduct(const float * a, const float * b, int n) { return HWY_DYNAMIC_DISPATCH(DotProduct)(a, b, n); }

HWY_EXPORT(Moments);
std::array<double, 2> Moments(const float * row, int n) { return HWY_DYNAMIC_DISPATCH(Moments)(row, n); }

} // namespace itk::brainwarp::kernels
#endif
