#include "kernels/Similarities.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/Similarities.cxx"
#include <hwy/foreach_target.h>

#include "kernels/Simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace itk::brainwarp::kernels::HWY_NAMESPACE
{
HWY_INLINE void Push(Floats derivative, float * const * force, int i)
{
  Write(Scale(derivative, Read(force, i)), force, i);
}

HWY_INLINE Floats Residual(const Difference & difference, Floats fixed, Floats warped)
{
  return hn::MulAdd(Splat(difference.fixedScale), fixed,
                    hn::MulAdd(Splat(difference.warpedScale), warped, Splat(difference.offset)));
}

HWY_INLINE Ints Bin(Floats fixed, int bins)
{
  const auto count = static_cast<float>(bins);
  return hn::ConvertTo(IntTag(), Limit(fixed * Splat(count), 0, count - 1));
}

double SquaredDifferenceForce(const SampleRow & row, const Difference & difference, float scale, float * const * force)
{
  Floats total = Splat(0);
  for (int i = 0; i < row.n; i += Width)
  {
    const Floats residual = Residual(difference, Read(row.fixed + i), Read(row.warped + i));
    const Floats weighted = Read(row.weight + i) * residual;
    total = hn::MulAdd(weighted, residual, total);
    if (force != nullptr)
    {
      Push(Splat(2 * scale * difference.warpedScale) * weighted, force, i);
    }
  }
  return Total(total);
}

double AccumulateBinMeans(const SampleRow & row, int bins, double * sums)
{
  Floats squares = Splat(0);
  for (int i = 0; i < row.n; i += Width)
  {
    const Floats weight = Read(row.weight + i);
    if (hn::AllTrue(FloatTag(), hn::Eq(weight, Splat(0))))
    {
      continue;
    }
    const Floats warped = Read(row.warped + i);
    squares = hn::MulAdd(weight * warped, warped, squares);
    int bin[Width];
    float weighted[Width];
    hn::StoreU(Bin(Read(row.fixed + i), bins), IntTag(), bin);
    Write(weight * warped, weighted);
    for (int lane = 0; lane < Width; ++lane)
    {
      double * sum = sums + std::ptrdiff_t{ 2 } * bin[lane];
      sum[0] += row.weight[i + lane];
      sum[1] += weighted[lane];
    }
  }
  return Total(squares);
}

double BinMeanForce(const SampleRow & row, int bins, const float * targets, float slope, float * const * force)
{
  Floats total = Splat(0);
  for (int i = 0; i < row.n; i += Width)
  {
    const Floats target = hn::GatherIndex(FloatTag(), targets, Bin(Read(row.fixed + i), bins));
    const Floats weight = Read(row.weight + i);
    const Floats warped = Read(row.warped + i);
    total = hn::MulAdd(weight * warped, hn::MulSub(Splat(slope / 2), warped, target), total);
    if (force != nullptr)
    {
      Push(weight * hn::MulSub(Splat(slope), warped, target), force, i);
    }
  }
  return Total(total);
}

/** The cubic B-spline's shares of four neighbouring entries, times a weight. */
HWY_INLINE void ParzenShares(Floats t, Floats weight, Floats (&shares)[4])
{
  const Floats s = Splat(1) - t;
  const Floats sixth = weight * Splat(1.0F / 6);
  shares[0] = sixth * s * s * s;
  shares[1] = sixth * hn::MulAdd(t * t, hn::MulSub(Splat(3), t, Splat(6)), Splat(4));
  shares[2] = sixth * hn::MulAdd(s * s, hn::MulSub(Splat(3), s, Splat(6)), Splat(4));
  shares[3] = sixth * t * t * t;
}

/** The first of a sample's four histogram entries, and its place t in [0, 1] between the middle two. */
HWY_INLINE Ints ParzenWindow(const SampleRow & row, int i, int bins, Floats & t)
{
  const auto span = static_cast<float>(bins - 3);
  const Floats position = Limit(Read(row.warped + i), 0, 1) * Splat(span);
  const Floats column = hn::Min(hn::Floor(position), Splat(span - 1));
  t = position - column;
  return hn::Mul(Bin(Read(row.fixed + i), bins), hn::Set(IntTag(), bins)) + hn::ConvertTo(IntTag(), column);
}

void AccumulateJointHistogram(const SampleRow & row, int bins, double * histogram)
{
  for (int i = 0; i < row.n; i += Width)
  {
    const Floats weight = Read(row.weight + i);
    if (hn::AllTrue(FloatTag(), hn::Eq(weight, Splat(0))))
    {
      continue;
    }
    Floats t;
    int entry[Width];
    hn::StoreU(ParzenWindow(row, i, bins, t), IntTag(), entry);
    Floats share[4];
    ParzenShares(t, weight, share);
    float shares[4 * Width];
    hn::StoreInterleaved4(share[0], share[1], share[2], share[3], FloatTag(), shares);
    for (int lane = 0; lane < Width; ++lane)
    {
      double * entries = histogram + entry[lane];
      for (int k = 0; k < 4; ++k)
      {
        entries[k] += shares[4 * lane + k];
      }
    }
  }
}

double JointHistogramForce(const SampleRow & row, int bins, const float * table, float * const * force)
{
  Floats total = Splat(0);
  for (int i = 0; i < row.n; i += Width)
  {
    Floats t;
    const Ints entry = ParzenWindow(row, i, bins, t);
    Floats share[4];
    ParzenShares(t, Read(row.weight + i), share);
    Floats value[4];
    for (int k = 0; k < 4; ++k)
    {
      value[k] = hn::GatherIndex(FloatTag(), table + k, entry);
      total = hn::MulAdd(share[k], value[k], total);
    }
    if (force == nullptr)
    {
      continue;
    }
    // The slope of a cubic B-spline series is the quadratic series of the differences.
    const Floats s = Splat(1) - t;
    const Floats ends = hn::MulAdd(s * s, value[1] - value[0], t * t * (value[3] - value[2]));
    const Floats slope = hn::MulAdd(hn::MulAdd(s, t, Splat(0.5F)), value[2] - value[1], Splat(0.5F) * ends);
    const Floats warped = Read(row.warped + i);
    const Floats weight = hn::IfThenElseZero(hn::Eq(Limit(warped, 0, 1), warped), Read(row.weight + i));
    Push(weight * Splat(static_cast<float>(bins - 3)) * slope, force, i);
  }
  return Total(total);
}

void SumProducts(const SampleRow & first, std::ptrdiff_t stride, int count, float * const * sums)
{
  const SampleRow row = first;
  for (int i = 0; i < row.n; i += Width)
  {
    Triple linear = Uniform(0, 0, 0);
    Triple quadratic = Uniform(0, 0, 0);
    for (int t = 0; t < count; ++t)
    {
      const std::ptrdiff_t at = i + t * stride;
      const Floats w = Read(row.weight + at);
      const Floats f = Read(row.fixed + at);
      const Floats m = Read(row.warped + at);
      const Floats wf = w * f;
      const Floats wm = w * m;
      linear = Add(linear, { w, wf, wm });
      quadratic = { hn::MulAdd(wf, f, quadratic.x), hn::MulAdd(wm, m, quadratic.y), hn::MulAdd(wf, m, quadratic.z) };
    }
    Write(linear, sums, i);
    Write(quadratic, sums + 3, i);
  }
}

double WindowCorrelations(
  const float * const * sums, const float * weight, float epsilon, float * const * coefficients, int n)
{
  Floats total = Splat(0);
  for (int i = 0; i < n; i += Width)
  {
    const Floats w = Read(weight + i);
    const Mask counts = hn::Gt(w, Splat(0));
    const Floats inverse = hn::IfThenElseZero(counts, Splat(1) / hn::IfThenElse(counts, Read(sums[0] + i), Splat(1)));
    const Floats meanF = Read(sums[1] + i) * inverse;
    const Floats meanM = Read(sums[2] + i) * inverse;
    const Triple second = Scale(inverse, Read(sums + 3, i));
    const Floats varianceF = hn::Max(hn::NegMulAdd(meanF, meanF, second.x), Splat(0)) + Splat(epsilon);
    const Floats varianceM = hn::Max(hn::NegMulAdd(meanM, meanM, second.y), Splat(0)) + Splat(epsilon);
    const Floats covariance = hn::NegMulAdd(meanF, meanM, second.z);
    const Floats precision = Splat(1) / (varianceF * varianceM);
    const Floats ratio = w * covariance * precision;
    total = hn::MulAdd(ratio, covariance, total);
    if (coefficients != nullptr)
    {
      const Floats a = Splat(2) * ratio * inverse;
      const Floats b = a * covariance * varianceF * precision;
      Write({ a, b, hn::NegMulAdd(b, meanM, a * meanF) }, coefficients, i);
    }
  }
  return Total(total);
}

void WindowForce(const SampleRow & row,
                 const float * const * sums,
                 float scale,
                 const Difference & difference,
                 float differenceScale,
                 float * const * force)
{
  const Floats pull = Splat(2 * differenceScale * difference.warpedScale);
  for (int i = 0; i < row.n; i += Width)
  {
    const Floats f = Read(row.fixed + i);
    const Floats m = Read(row.warped + i);
    const Triple sum = Read(sums, i);
    const Floats correlation = Splat(scale) * hn::NegMulAdd(sum.y, m, hn::MulSub(sum.x, f, sum.z));
    Push(Read(row.weight + i) * hn::MulAdd(pull, Residual(difference, f, m), correlation), force, i);
  }
}
} // namespace itk::brainwarp::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace itk::brainwarp::kernels
{
HWY_EXPORT(SquaredDifferenceForce);
double SquaredDifferenceForce(const SampleRow & row, const Difference & difference, float scale, float * const * force)
{
  return HWY_DYNAMIC_DISPATCH(SquaredDifferenceForce)(row, difference, scale, force);
}

HWY_EXPORT(AccumulateBinMeans);
double AccumulateBinMeans(const SampleRow & row, int bins, double * sums)
{
  return HWY_DYNAMIC_DISPATCH(AccumulateBinMeans)(row, bins, sums);
}

HWY_EXPORT(BinMeanForce);
double BinMeanForce(const SampleRow & row, int bins, const float * targets, float slope, float * const * force)
{
  return HWY_DYNAMIC_DISPATCH(BinMeanForce)(row, bins, targets, slope, force);
}

HWY_EXPORT(AccumulateJointHistogram);
void AccumulateJointHistogram(const SampleRow & row, int bins, double * histogram)
{
  HWY_DYNAMIC_DISPATCH(AccumulateJointHistogram)(row, bins, histogram);
}

HWY_EXPORT(JointHistogramForce);
double JointHistogramForce(const SampleRow & row, int bins, const float * table, float * const * force)
{
  return HWY_DYNAMIC_DISPATCH(JointHistogramForce)(row, bins, table, force);
}

HWY_EXPORT(SumProducts);
void SumProducts(const SampleRow & first, std::ptrdiff_t stride, int count, float * const * sums)
{
  HWY_DYNAMIC_DISPATCH(SumProducts)(first, stride, count, sums);
}

HWY_EXPORT(WindowCorrelations);
double WindowCorrelations(
  const float * const * sums, const float * weight, float epsilon, float * const * coefficients, int n)
{
  return HWY_DYNAMIC_DISPATCH(WindowCorrelations)(sums, weight, epsilon, coefficients, n);
}

HWY_EXPORT(WindowForce);
void WindowForce(const SampleRow & row,
                 const float * const * sums,
                 float scale,
                 const Difference & difference,
                 float differenceScale,
                 float * const * force)
{
  HWY_DYNAMIC_DISPATCH(WindowForce)(row, sums, scale, difference, differenceScale, force);
}

} // namespace itk::brainwarp::kernels
#endif
