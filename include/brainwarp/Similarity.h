#ifndef brainwarp_Similarity_h
#define brainwarp_Similarity_h

#include "brainwarp/MaskedImage.h"

namespace itk::brainwarp
{
/** The two images on the voxels of the virtual grid. */
struct Samples
{
  Grid grid;
  Domain domain;
  Plane fixed;
  Plane warped;
  Plane weight; ///< 0 where either image or mask is missing, and outside the domain.
  double totalWeight = 0;
  MaskedImage::Range fixedRange;
  MaskedImage::Range movingRange;
};

/** The maths of a metric. */
class Similarity
{
public:
  virtual ~Similarity() = default;

  /** The cost of samples whose total weight is positive. An optional `force` holds the gradient of the warped
   * image, which this multiplies by the derivative of the cost by the warped value. */
  virtual double Evaluate(const Samples & samples, Field * force) = 0;

  /** The cost of images that do not overlap. */
  virtual double WorstCost() const = 0;

  /** Whether a sampled point set must be ignored. */
  virtual bool NeedsEveryVoxel() const { return false; }
};

std::unique_ptr<Similarity> MakeSquaredDifference();
std::unique_ptr<Similarity> MakeCorrelationRatio(int bins);
std::unique_ptr<Similarity> MakeNormalizedMutualInformation(int bins);
std::unique_ptr<Similarity> MakeLocalCorrelation(int radius, double varianceFloor, double squaredDifferenceWeight);
} // namespace itk::brainwarp

#endif
