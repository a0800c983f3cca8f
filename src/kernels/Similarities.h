#ifndef brainwarp_kernels_Similarities_h
#define brainwarp_kernels_Similarities_h

#include <cstddef>

// The row sweeps of the metrics. A "Force" kernel multiplies the gradient of the warped image, in place,
// by the derivative of the cost by the warped value. Weights are 0 in a row's padding.
namespace itk::brainwarp::kernels
{
/** Intensities are scaled to about [0, 1]. */
struct SampleRow
{
  const float * fixed;
  const float * warped;
  const float * weight;
  int n;
};

/** The difference fixedScale fixed + warpedScale warped + offset. */
struct Difference
{
  float fixedScale;
  float warpedScale;
  float offset;
};

/** Returns the weighted sum of squared differences; `force` is optional, and gets `scale` times its derivative. */
double SquaredDifferenceForce(const SampleRow & row, const Difference & difference, float scale, float * const * force);

/** Adds each sample's weight, and weight times warped, to sums[2 bin] and sums[2 bin + 1] for its fixed bin.
 * Returns the weighted sum of warped squared. */
double AccumulateBinMeans(const SampleRow & row, int bins, double * sums);

/** Sums weight (slope warped / 2 - targets[bin]) warped. `force` is optional. */
double BinMeanForce(const SampleRow & row, int bins, const float * targets, float slope, float * const * force);

/** Adds to a histogram of `bins` fixed rows by `bins` warped columns.
 * A cubic B-spline, centred at column 1 + (bins - 3) warped, spreads each sample over four columns. */
void AccumulateJointHistogram(const SampleRow & row, int bins, double * histogram);

/** Sums the row's part of that histogram times `table`, which holds the derivative of the cost by each entry.
 * `force` is optional. */
double JointHistogramForce(const SampleRow & row, int bins, const float * table, float * const * force);

/** Local correlation needs this many sums over each window: of w, w f, w m, w f f, w m m and w f m, with w the weight,
 * f the fixed value and m the warped moving one. */
constexpr int WindowMoments = 6;

/** The derivative of a window's squared correlation by a warped value m in it is w (a f - b m - c). */
constexpr int WindowCoefficients = 3;

/** Sums the moments over `count` rows that lie `stride` apart. */
void SumProducts(const SampleRow & first, std::ptrdiff_t stride, int count, float * const * sums);

/** From the window sums of the moments, returns the weighted sum of squared correlations, and writes the optional
 * coefficients (a, b, c). The floor is added to both variances. */
double WindowCorrelations(
  const float * const * sums, const float * weight, float varianceFloor, float * const * coefficients, int n);

/** From the window sums of those coefficients: the derivative is `scale` times that of the summed correlations,
 * plus `differenceScale` times that of the summed squared differences. */
void WindowForce(const SampleRow & row,
                 const float * const * sums,
                 float scale,
                 const Difference & difference,
                 float differenceScale,
                 float * const * force);
} // namespace itk::brainwarp::kernels

#endif
