#ifndef brainwarp_Similarity_h
#define brainwarp_Similarity_h

#include "brainwarp/core/MaskedImage.h"
#include <limits>

namespace itk::brainwarp
{
namespace kernels
{
struct SampleRow;
}

/** The two images on the voxels of the virtual grid. Their values are scaled to about [0, 1], from their ranges. */
struct Samples
{
  Grid grid;
  Domain domain; ///< Where the fixed image and its mask are.
  ScalarVolume fixed;
  ScalarVolume warped; ///< The moving image, under the present transform.
  ScalarVolume weight; ///< 0 where either image or mask is missing, and outside the domain.
  double totalWeight = 0;
  MaskedImage::Range fixedRange;
  MaskedImage::Range movingRange;
};

/** The worst cost of a similarity that has no upper bound. It is finite, so that optimizers can take differences. */
constexpr double UnboundedCost = std::numeric_limits<float>::max();

/** The maths of a metric: a cost of the samples, which is lower where the images are more alike.
 *
 * Each has a file in src/metrics/, a factory below, and a subclass of ForceFieldMetric that holds its settings. */
class Similarity
{
public:
  virtual ~Similarity() = default;

  /** The cost of samples whose total weight is positive. An optional `force` holds the gradient of the warped
   * image, which this multiplies in place by the derivative of the cost by the warped value. */
  virtual double Evaluate(const Samples & samples, Field * force) = 0;

  /** The cost of images that do not overlap. */
  virtual double WorstCost() const = 0;

  /** Whether a sampled point set must be ignored. */
  virtual bool NeedsEveryVoxel() const { return false; }
};

/** A similarity that ties its samples together only through global statistics, such as a histogram. */
class PointwiseSimilarity : public Similarity
{
public:
  double Evaluate(const Samples & samples, Field * force) final;

  /** The share of some samples in the cost, up to a constant, with the statistics of the last Evaluate held.
   * `force` is as in Evaluate. Threads may call it at once. */
  virtual double EvaluateHeld(const kernels::SampleRow & row, float * const * force) const = 0;

private:
  /** Takes the statistics and keeps them for EvaluateHeld. Returns the cost. */
  virtual double Hold(const Samples & samples) = 0;
};

// The ITK class of the same name, such as SquaredDifferenceMetric, describes each of these and its settings.
std::unique_ptr<Similarity> MakeSquaredDifference();
std::unique_ptr<Similarity> MakeCorrelationRatio(int bins);
std::unique_ptr<Similarity> MakeNormalizedMutualInformation(int bins);
std::unique_ptr<Similarity> MakeLocalCorrelation(int radius, double varianceFloor, double squaredDifferenceWeight);
} // namespace itk::brainwarp

#endif
