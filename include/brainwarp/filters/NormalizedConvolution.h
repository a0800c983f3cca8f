#ifndef brainwarp_NormalizedConvolution_h
#define brainwarp_NormalizedConvolution_h

#include "brainwarp/core/Domain.h"

namespace itk::brainwarp
{
/** Fits a constant, or for order 1 a plane, about each voxel, weighted by a certainty times a Gaussian.
 * See Suarez, Westin and others (2002), section 3.3. */
class NormalizedConvolution
{
public:
  struct Settings
  {
    double sigma;      ///< In physical units.
    double truncation; ///< In sigmas.
    unsigned int order;
    double damping; ///< The certainty, as a share of the mean, with which the values are also taken to be zero.
  };

  /** A certainty that is negative or not finite counts as 0. */
  NormalizedConvolution(const Grid & grid, ScalarVolume certainty, const Settings & settings);

  /** Replaces the values by the fit at each voxel, or by 0 if no certainty is within reach. */
  void Apply(ScalarVolume & values) const;

private:
  /** Zeroes what is not valid, and scales the rest to a mean of 1. */
  void NormaliseCertainty();

  /** About each voxel, the sum of the volume times the Gaussian times those powers of the offset. */
  ScalarVolume Moment(const ScalarVolume & volume, const Size3 & powers) const;

  // These make the duals, which depend on the certainty alone.
  void PrepareConstants();
  void PreparePlanes();
  void PreparePlaneAt(std::ptrdiff_t offset, const std::vector<ScalarVolume> & secondMoments);

  Grid m_Grid;
  Domain m_Whole;
  Settings m_Settings;
  ScalarVolume m_Certainty;
  std::vector<ScalarVolume> m_Duals; ///< The fit is the sum of each of these times a moment of the weighted values.
};
} // namespace itk::brainwarp

#endif
