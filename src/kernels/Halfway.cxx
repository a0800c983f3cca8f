#include "kernels/Halfway.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/Halfway.cxx"
#include <hwy/foreach_target.h>

#include "kernels/Simd-inl.h"
#include "kernels/Windows-inl.h"

HWY_BEFORE_NAMESPACE();
namespace itk::brainwarp::kernels::HWY_NAMESPACE
{
double HalfwayCorrelations(
  const float * const * sums, const float * weight, float varianceFloor, float * const * coefficients, int n)
{
  Floats total = Splat(0);
  for (int i = 0; i < n; i += Width)
  {
    const Floats centreWeight = Read(weight + i);
    const auto [perSample, fixedMean, warpedMean, fixedVariance, warpedVariance, covariance] =
      WindowAt(sums, i, centreWeight, varianceFloor);

    const Floats inverseVariances = Splat(1) / (fixedVariance * warpedVariance);
    const Floats perCovariance = centreWeight * covariance * inverseVariances;
    total = hn::MulAdd(perCovariance, covariance, total);

    const Floats ofOther = Splat(2) * perCovariance * perSample;
    const Floats ofWarped = ofOther * covariance * inverseVariances * fixedVariance;
    const Floats ofFixed = ofOther * covariance * inverseVariances * warpedVariance;
    Write({ ofOther, ofWarped, ofOther * fixedMean - ofWarped * warpedMean }, coefficients, i);
    Write(ofFixed, coefficients[3] + i);
    Write(ofOther * warpedMean - ofFixed * fixedMean, coefficients[4] + i);
  }
  return Total(total);
}

// What cancels between two equal images is subtracted before it is multiplied. A fused multiply-add would otherwise
// leave a rounding error, which Adam's steps raise to their own length.
void AddHalfwayForce(const HalfwayForceJob & given)
{
  const HalfwayForceJob job = given;
  const SampleRow & row = job.samples;
  for (int i = 0; i < row.n; i += Width)
  {
    const Floats fixed = Read(row.fixed + i);
    const Floats warped = Read(row.warped + i);
    const Floats residual = Splat(job.difference.warpedScale) * (warped - fixed) +
                            Splat(job.difference.warpedScale + job.difference.fixedScale) * fixed +
                            Splat(job.difference.offset);
    const Floats pull = Splat(2 * job.differenceScale) * residual;
    Floats byFixed = pull * Splat(job.difference.fixedScale);
    Floats byWarped = pull * Splat(job.difference.warpedScale);
    if (job.sums != nullptr)
    {
      const Floats scale = Splat(job.correlationScale);
      const Floats ofOther = Read(job.sums[0] + i);
      byWarped -= scale * (ofOther * fixed - Read(job.sums[1] + i) * warped - Read(job.sums[2] + i));
      byFixed -= scale * (ofOther * warped - Read(job.sums[3] + i) * fixed - Read(job.sums[4] + i));
    }
    // byFixed fixedGradient + byWarped movingGradient
    const Triple fixedGradient = Read(job.fixedGradient, i);
    const Triple bothGradients = Add(fixedGradient, Read(job.movingGradient, i));
    const Triple force = ScaleAdd(byFixed - byWarped, fixedGradient, Scale(byWarped, bothGradients));
    Write(ScaleAdd(Read(row.weight + i), force, Read(job.force, i)), job.force, i);
  }
}
} // namespace itk::brainwarp::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace itk::brainwarp::kernels
{
HWY_EXPORT(HalfwayCorrelations);
double HalfwayCorrelations(
  const float * const * sums, const float * weight, float varianceFloor, float * const * coefficients, int n)
{
  return HWY_DYNAMIC_DISPATCH(HalfwayCorrelations)(sums, weight, varianceFloor, coefficients, n);
}

HWY_EXPORT(AddHalfwayForce);
void AddHalfwayForce(const HalfwayForceJob & job) { HWY_DYNAMIC_DISPATCH(AddHalfwayForce)(job); }
} // namespace itk::brainwarp::kernels
#endif
