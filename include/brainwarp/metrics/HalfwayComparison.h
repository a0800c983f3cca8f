#ifndef brainwarp_HalfwayComparison_h
#define brainwarp_HalfwayComparison_h

#include "brainwarp/metrics/Similarity.h"

namespace itk::brainwarp
{
/** One pair of images at one level, and how much each similarity counts for it. */
struct HalfwayChannel
{
  MaskedImage fixed;
  MaskedImage moving;
  double correlationWeight;
  double differenceWeight;
};

/** Pairs of images that meet halfway: at x, the fixed image is seen at x - u(x) and the moving one at affine(x + u(x)).
 *
 * The cost is a sum over the samples of 1 - (local correlation)^2 and of the squared difference. Both images' slopes
 * enter its derivative, so it is the same if the images change places and u changes its sign. */
class HalfwayComparison
{
public:
  HalfwayComparison(const Grid & samples,
                    const AffineMap & affine,
                    std::vector<HalfwayChannel> channels,
                    int windowRadius,
                    double varianceFloor);

  const Grid & GetGrid() const { return m_Samples.grid; }
  const Domain & GetDomain() const { return m_Samples.domain; }

  /** Keeps only the samples within `rim` voxels of one that has over `leastWeight`, and at which some image is not
   * zero. A displacement here lies on the samples' grid, and `toPhysical` gives its units. */
  void SelectSamples(const Field * displacement, const Matrix3 & toPhysical, int rim, double leastWeight = 0);

  /** The cost as a mean over the samples. `scale` times the derivative of its sum is added to `force`. */
  double Evaluate(const Field & displacement, const Matrix3 & toPhysical, double scale, Field & force);

  /** At each sample, for the first channel: the squared local correlation, and the share of it that there could be,
   * which is 0 where both images are flat. Both are multiplied by the sample's weight. */
  void MapAgreement(const Field & displacement,
                    const Matrix3 & toPhysical,
                    ScalarVolume & found,
                    ScalarVolume & possible);

private:
  void Sample(const HalfwayChannel & channel,
              const Field * displacement,
              const Matrix3 & toPhysical,
              bool withGradients);

  double Compare(const HalfwayChannel & channel, double scale, Field & force);

  /** consume(row, sums) gets the six sums of kernels::SumProducts over each sample's window. */
  double SweepWindows(const std::function<double(const Row &, float * const *)> & consume) const;

  Samples m_Samples;
  AffineMap m_Affine;
  std::vector<HalfwayChannel> m_Channels;
  int m_WindowRadius;
  float m_VarianceFloor;

  ScalarVolume m_FixedWeight;
  Field m_FixedGradient;
  Field m_MovingGradient;
  std::vector<ScalarVolume> m_Coefficients;
};
} // namespace itk::brainwarp

#endif
