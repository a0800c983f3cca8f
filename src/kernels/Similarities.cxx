#include "kernels/Similarities.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/Similarities.cxx"
#include <hwy/foreach_target.h>

#include "kernels/Simd-inl.h"
#include "kernels/Windows-inl.h"

HWY_BEFORE_NAMESPACE();
namespace itk::brainwarp::kernels::HWY_NAMESPACE
{
/** The chain rule: the warped image's gradient, times the derivative of the cost by the warped value. */
HWY_INLINE void ScaleForce(Floats derivative, float * const * force, int i)
{
  Write(Scale(derivative, Read(force, i)), force, i);
}

HWY_INLINE Floats Residual(const Difference & difference, Floats fixed, Floats warped)
{
  const Floats warpedPart = hn::MulAdd(Splat(difference.warpedScale), warped, Splat(difference.offset));
  return hn::MulAdd(Splat(difference.fixedScale), fixed, warpedPart);
}

/** Values beyond [0, 1] fall in the first or last bin. */
HWY_INLINE Ints FixedBin(Floats fixed, int bins)
{
  const auto count = static_cast<float>(bins);
  return hn::ConvertTo(IntTag(), Limit(fixed * Splat(count), 0, count - 1));
}

// Squared difference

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
      ScaleForce(Splat(2 * scale * difference.warpedScale) * weighted, force, i);
    }
  }
  return Total(total);
}

// Correlation ratio

double AccumulateBinMeans(const SampleRow & row, int bins, double * sums)
{
  Floats squares = Splat(0);
  for (int i = 0; i < row.n; i += Width)
  {
    const Floats weight = Read(row.weight + i);
    if (AllZero(weight))
    {
      continue;
    }
    const Floats warped = Read(row.warped + i);
    squares = hn::MulAdd(weight * warped, warped, squares);

    // Lanes may share a bin, so they add one by one.
    int bin[Width];
    float weighted[Width];
    hn::StoreU(FixedBin(Read(row.fixed + i), bins), IntTag(), bin);
    Write(weight * warped, weighted);
    for (int lane = 0; lane < Width; ++lane)
    {
      double * sumsOfBin = sums + std::ptrdiff_t{ 2 } * bin[lane];
      sumsOfBin[0] += row.weight[i + lane];
      sumsOfBin[1] += weighted[lane];
    }
  }
  return Total(squares);
}

double BinMeanForce(const SampleRow & row, int bins, const float * targets, float slope, float * const * force)
{
  Floats total = Splat(0);
  for (int i = 0; i < row.n; i += Width)
  {
    const Floats target = hn::GatherIndex(FloatTag(), targets, FixedBin(Read(row.fixed + i), bins));
    const Floats weight = Read(row.weight + i);
    const Floats warped = Read(row.warped + i);
    total = hn::MulAdd(weight * warped, hn::MulSub(Splat(slope / 2), warped, target), total);
    if (force != nullptr)
    {
      ScaleForce(weight * hn::MulSub(Splat(slope), warped, target), force, i);
    }
  }
  return Total(total);
}

// Mutual information

/** The Parzen window is a cubic B-spline, which covers this many columns of the joint histogram. */
constexpr int ParzenTaps = 4;

/** The columns over which a window's centre moves as the warped value goes from 0 to 1. */
HWY_INLINE float ParzenSpan(int bins) { return static_cast<float>(bins - (ParzenTaps - 1)); }

/** The first of a sample's four histogram entries, and its place t in [0, 1] between the middle two. */
HWY_INLINE Ints ParzenWindow(const SampleRow & row, int i, int bins, Floats & t)
{
  const float span = ParzenSpan(bins);
  const Floats position = Limit(Read(row.warped + i), 0, 1) * Splat(span);
  const Floats column = hn::Min(hn::Floor(position), Splat(span - 1));
  t = position - column;
  const Ints startOfRow = hn::Mul(FixedBin(Read(row.fixed + i), bins), hn::Set(IntTag(), bins));
  return startOfRow + hn::ConvertTo(IntTag(), column);
}

/** The B-spline's shares of those entries, times a weight. */
HWY_INLINE void ParzenShares(Floats t, Floats weight, Floats (&shares)[ParzenTaps])
{
  const Floats s = Splat(1) - t;
  const Floats sixth = weight * Splat(1.0F / 6);
  shares[0] = sixth * s * s * s;
  shares[1] = sixth * hn::MulAdd(t * t, hn::MulSub(Splat(3), t, Splat(6)), Splat(4));
  shares[2] = sixth * hn::MulAdd(s * s, hn::MulSub(Splat(3), s, Splat(6)), Splat(4));
  shares[3] = sixth * t * t * t;
}

/** The derivative by t of a cubic B-spline series, which is the quadratic series of its differences. */
HWY_INLINE Floats ParzenSlope(Floats t, const Floats (&value)[ParzenTaps])
{
  const Floats s = Splat(1) - t;
  const Floats ends = hn::MulAdd(s * s, value[1] - value[0], t * t * (value[3] - value[2]));
  const Floats middleShare = hn::MulAdd(s, t, Splat(0.5F));
  return hn::MulAdd(middleShare, value[2] - value[1], Splat(0.5F) * ends);
}

void AccumulateJointHistogram(const SampleRow & row, int bins, double * histogram)
{
  for (int i = 0; i < row.n; i += Width)
  {
    const Floats weight = Read(row.weight + i);
    if (AllZero(weight))
    {
      continue;
    }
    Floats t;
    int firstEntry[Width];
    hn::StoreU(ParzenWindow(row, i, bins, t), IntTag(), firstEntry);
    Floats share[ParzenTaps];
    ParzenShares(t, weight, share);

    // Lanes may share an entry, so they add one by one.
    float sharesByLane[ParzenTaps * Width];
    hn::StoreInterleaved4(share[0], share[1], share[2], share[3], FloatTag(), sharesByLane);
    for (int lane = 0; lane < Width; ++lane)
    {
      double * entries = histogram + firstEntry[lane];
      for (int tap = 0; tap < ParzenTaps; ++tap)
      {
        entries[tap] += sharesByLane[ParzenTaps * lane + tap];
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
    const Ints firstEntry = ParzenWindow(row, i, bins, t);
    Floats share[ParzenTaps];
    ParzenShares(t, Read(row.weight + i), share);
    Floats value[ParzenTaps];
    for (int tap = 0; tap < ParzenTaps; ++tap)
    {
      value[tap] = hn::GatherIndex(FloatTag(), table + tap, firstEntry);
      total = hn::MulAdd(share[tap], value[tap], total);
    }
    if (force == nullptr)
    {
      continue;
    }

    // A value beyond [0, 1] is held at the histogram's edge, where it feels no force.
    const Floats slope = ParzenSlope(t, value);
    const Floats warped = Read(row.warped + i);
    const Mask inRange = hn::Eq(Limit(warped, 0, 1), warped);
    const Floats weight = hn::IfThenElseZero(inRange, Read(row.weight + i));
    ScaleForce(weight * Splat(ParzenSpan(bins)) * slope, force, i);
  }
  return Total(total);
}

// Local correlation

void SumProducts(const SampleRow & first, std::ptrdiff_t stride, int count, float * const * sums)
{
  const SampleRow row = first;
  for (int i = 0; i < row.n; i += Width)
  {
    Triple linear = Uniform(0, 0, 0);
    Triple quadratic = Uniform(0, 0, 0);
    for (int slice = 0; slice < count; ++slice)
    {
      const std::ptrdiff_t at = i + slice * stride;
      const Floats weight = Read(row.weight + at);
      const Floats fixed = Read(row.fixed + at);
      const Floats warped = Read(row.warped + at);
      const Floats weightedFixed = weight * fixed;
      const Floats weightedWarped = weight * warped;
      linear = Add(linear, { weight, weightedFixed, weightedWarped });
      quadratic = { hn::MulAdd(weightedFixed, fixed, quadratic.x), hn::MulAdd(weightedWarped, warped, quadratic.y),
                    hn::MulAdd(weightedFixed, warped, quadratic.z) };
    }
    Write(linear, sums, i);
    Write(quadratic, sums + 3, i);
  }
}

double WindowCorrelations(
  const float * const * sums, const float * weight, float varianceFloor, float * const * coefficients, int n)
{
  Floats total = Splat(0);
  for (int i = 0; i < n; i += Width)
  {
    // A window counts as much as the sample at its centre.
    const Floats centreWeight = Read(weight + i);
    const auto [perSample, fixedMean, warpedMean, fixedVariance, warpedVariance, covariance] =
      WindowAt(sums, i, centreWeight, varianceFloor);

    // The squared correlation is covariance^2 / (fixedVariance warpedVariance).
    const Floats inverseVariances = Splat(1) / (fixedVariance * warpedVariance);
    const Floats perCovariance = centreWeight * covariance * inverseVariances;
    total = hn::MulAdd(perCovariance, covariance, total);
    if (coefficients != nullptr)
    {
      const Floats ofFixed = Splat(2) * perCovariance * perSample;
      const Floats ofWarped = ofFixed * covariance * fixedVariance * inverseVariances;
      const Floats constant = hn::NegMulAdd(ofWarped, warpedMean, ofFixed * fixedMean);
      Write({ ofFixed, ofWarped, constant }, coefficients, i);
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
  const Floats perResidual = Splat(2 * differenceScale * difference.warpedScale);
  for (int i = 0; i < row.n; i += Width)
  {
    const Floats fixed = Read(row.fixed + i);
    const Floats warped = Read(row.warped + i);
    const auto [ofFixed, ofWarped, constant] = Read(sums, i);
    const Floats ofCorrelations = Splat(scale) * hn::NegMulAdd(ofWarped, warped, hn::MulSub(ofFixed, fixed, constant));
    const Floats derivative = hn::MulAdd(perResidual, Residual(difference, fixed, warped), ofCorrelations);
    ScaleForce(Read(row.weight + i) * derivative, force, i);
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
  const float * const * sums, const float * weight, float varianceFloor, float * const * coefficients, int n)
{
  return HWY_DYNAMIC_DISPATCH(WindowCorrelations)(sums, weight, varianceFloor, coefficients, n);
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
