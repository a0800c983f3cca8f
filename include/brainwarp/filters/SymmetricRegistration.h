#ifndef brainwarp_SymmetricRegistration_h
#define brainwarp_SymmetricRegistration_h

#include "brainwarp/core/Pyramid.h"
#include "itkSymmetricRegistrationStage.h"
#include <optional>
#include <vector>

namespace itk::brainwarp
{
/** What SymmetricRegistrationFilter was given. That class has the meanings. */
struct SymmetricProblem
{
  /** One of the two images, with all of its channels. They, the weight and the smoothness share a grid. */
  struct Side
  {
    std::vector<GridImage> channels;
    GridImage weight;
    GridImage smoothness;

    const Grid & GetGrid() const { return channels.front().grid; }
  };

  struct ChannelWeights
  {
    double correlation;
    double difference;
  };

  Side fixed;
  Side moving;
  std::vector<ChannelWeights> channelWeights;
  AffineMap affine;
  std::vector<SymmetricRegistrationStage> schedule;
  double spacing = 1;
  double margin = 0;
  double smoothness = 1;
  std::optional<Vector3> direction;
};

/** Throws if the problem cannot be solved as it is given. Gives a spacing, a margin or a schedule its default. */
void CheckAndComplete(SymmetricProblem & problem);

/** After each iteration. */
struct SymmetricProgress
{
  unsigned int stage;
  double cost;
  double agreement; ///< At the stage's start.
  double done;      ///< The share of all the work.
};

/** The field u of the halfway space, in units of its own cells: x - u(x) in the fixed image goes with
 * affine(x + u(x)) in the moving one. */
Field FitHalfwayField(const SymmetricProblem & problem, const std::function<void(const SymmetricProgress &)> & observe);

/** A displacement field in units of its own cells, whose Jacobian determinant is nowhere under the bound. */
struct CertifiedField
{
  Field field;
  double jacobianBound = 0;
};

/** Each field lies in the space that it starts from, and acts before the affine map or its inverse. */
struct SymmetricMaps
{
  CertifiedField forward;
  CertifiedField inverse;
};

SymmetricMaps MapsOfHalfwayField(Field halfway, const AffineMap & affine, const Grid & fixed, const Grid & moving);
} // namespace itk::brainwarp

#endif
