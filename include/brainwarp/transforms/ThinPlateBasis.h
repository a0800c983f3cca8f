#ifndef brainwarp_ThinPlateBasis_h
#define brainwarp_ThinPlateBasis_h

#include "brainwarp/transforms/Basis.h"
#include <optional>

namespace itk::brainwarp
{
/** The thin-plate kernel about each centre, then the constant, and then each coordinate.
 *
 * These are the terms of equation 3 in Johnson and Christensen (2002), whose Appendix A has the system that Fit solves.
 */
class ThinPlateBasis : public Basis
{
public:
  ThinPlateBasis(unsigned int dimension, std::vector<Vector3> centres);

  /** The parameters that give these displacements at the centres, or only nearly with some `smoothing`. With a
   * `lattice`, it is the linear interpolant of the values at its voxels that gives them. Throws if there are none. */
  std::vector<double> Fit(const std::vector<Vector3> & displacements,
                          double smoothing,
                          const std::optional<Grid> & lattice) const;

  std::unique_ptr<Renderer> MakeRenderer(const Grid & grid) const override;
  double Resolution() const override;
  Grid Extent() const override;
  void TakeShared(const Basis & source, double * from, double * to) const override;

private:
  void Evaluate(const Vector3 & point,
                unsigned int component,
                bool withGradients,
                std::vector<Term> & terms) const override;

  /** This basis's number for a function of another, if it has that function too. */
  std::optional<std::size_t> FindFunction(const ThinPlateBasis & source, std::size_t sourceFunction) const;

  std::vector<Vector3> m_Centres;
};
} // namespace itk::brainwarp

#endif
