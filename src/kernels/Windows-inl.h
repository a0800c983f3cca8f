// The statistics of local correlation's windows. Highway includes this once for each instruction set.
#if defined(brainwarp_kernels_Windows_inl_h) == defined(HWY_TARGET_TOGGLE)
#  ifdef brainwarp_kernels_Windows_inl_h
#    undef brainwarp_kernels_Windows_inl_h
#  else
#    define brainwarp_kernels_Windows_inl_h
#  endif

#  include "kernels/Simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace itk::brainwarp::kernels::HWY_NAMESPACE
{
/** The mean square less the squared mean loses about a tenth of this share of the latter to rounding. */
constexpr float RoundingFloor = 4e-6F;

/** With its floor. In a window that is far brighter than the image's range, the floor rises to hide the rounding. */
HWY_INLINE Floats FlooredVariance(Floats mean, Floats meanSquare, float floor)
{
  const Floats variance = hn::Max(hn::NegMulAdd(mean, mean, meanSquare), Splat(0));
  return variance + hn::Max(Splat(floor), Splat(RoundingFloor) * mean * mean);
}

/** One window to a lane. */
struct Window
{
  Floats perSample; ///< One over the sum of its weights, or 0 if the window does not count.
  Floats fixedMean;
  Floats warpedMean;
  Floats fixedVariance;
  Floats warpedVariance;
  Floats covariance;
};

/** From the sums of SumProducts. A window counts only if the sample at its centre does. */
HWY_INLINE Window WindowAt(const float * const * sums, int i, Floats centreWeight, float varianceFloor)
{
  const Mask counts = hn::Gt(centreWeight, Splat(0));
  const Floats windowWeight = hn::IfThenElse(counts, Read(sums[0] + i), Splat(1));
  const Floats perSample = hn::IfThenElseZero(counts, Splat(1) / windowWeight);
  const Floats fixedMean = Read(sums[1] + i) * perSample;
  const Floats warpedMean = Read(sums[2] + i) * perSample;
  const Triple meanProducts = Scale(perSample, Read(sums + 3, i));
  return { perSample,
           fixedMean,
           warpedMean,
           FlooredVariance(fixedMean, meanProducts.x, varianceFloor),
           FlooredVariance(warpedMean, meanProducts.y, varianceFloor),
           hn::NegMulAdd(fixedMean, warpedMean, meanProducts.z) };
}
} // namespace itk::brainwarp::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
