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
  for (int t = 0; t < VCount; ++t)
  {
    from[t] = rows[t];
    weight[t] = Splat(weights[t]);
  }
  for (int i = 0; i < n; i += Width)
  {
    Floats sum = weight[0] * Read(from[0] + i);
    for (int t = 1; t < VCount; ++t)
    {
      sum = hn::MulAdd(weight[t], Read(from[t] + i), sum);
    }
    Write(sum, out + i);
  }
}

void WeightedSum(const float * const * rows, const float * weights, int count, float * out, int n)
{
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
  // Four sums at a time hide the latency of each addition.
  int i = 0;
  for (; i + 4 * Width <= n; i += 4 * Width)
  {
    Floats sum[4] = { Splat(0), Splat(0), Splat(0), Splat(0) };
    for (int t = 0; t < count; ++t)
    {
      for (std::ptrdiff_t k = 0; k < 4; ++k)
      {
        sum[k] = hn::MulAdd(Splat(weights[t]), Read(rows[t] + i + k * Width), sum[k]);
      }
    }
    for (std::ptrdiff_t k = 0; k < 4; ++k)
    {
      Write(sum[k], out + i + k * Width);
    }
  }
  for (; i < n; i += Width)
  {
    Floats sum = Splat(0);
    for (int t = 0; t < count; ++t)
    {
      sum = hn::MulAdd(Splat(weights[t]), Read(rows[t] + i), sum);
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
    for (int t = 0; t < taps; ++t)
    {
      sum = hn::MulAdd(Read(weights + t * stride + i), hn::GatherIndex(FloatTag(), in + t, index), sum);
    }
    Write(sum, out + i);
  }
}

double DotProduct(const float * a, const float * b, int n)
{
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
