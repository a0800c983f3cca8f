#ifndef brainwarp_kernels_Deformation_h
#define brainwarp_kernels_Deformation_h

#include "kernels/Lanes.h"
#include <array>
#include <cstddef>

// Operations on a trilinear displacement field u, in units of its own cells. Cell i of a row lies between its
// nodes i and i + 1 and those of the next row and slice.
namespace itk::brainwarp::kernels
{
/** A run of n nodes or cells. The strides lead to the neighbouring rows. */
struct FieldRow
{
  std::array<const float *, 3> u;
  std::ptrdiff_t rowStride;
  std::ptrdiff_t sliceStride; ///< 0 in 2-D.
  int n;
};

/** The density is the sum of stretch[d][c] (du_c/dx_d)^2 / 2, plus volume (J + 1/J - 2) / 2. */
struct Elasticity
{
  std::array<std::array<float, 3>, 3> stretch;
  float volume;
  bool withOpposite = false;         ///< Whether the volume term of -u is added to that of u.
  const float * stiffness = nullptr; ///< Optional: multiplies the density of each cell of the row.
};

/** Below this determinant the volume term goes on as a straight line, so that a fold has a finite cost. */
constexpr float SmallestElasticJacobian = 0.08F;

constexpr int CornersOfCell = 8;

/** The length of a row of scratch space for n cells, with room for a last vector that starts one node further on. */
constexpr int ScratchPitch(int n) { return n + 2 * MaximumLanes; }

/** The floats of scratch space that HyperelasticEnergy needs for n cells: a row for each component at each corner. */
constexpr std::size_t HyperelasticScratch(int n) { return std::size_t{ 3 } * CornersOfCell * ScratchPitch(n); }

/** Sums the density over a row of cells, each the mean of its first and last corner, and adds the gradient to the
 * optional `force`, which is laid out as u. */
double HyperelasticEnergy(const FieldRow & row, const Elasticity & elasticity, float * const * force, float * scratch);

/** The least of the 27 Bernstein coefficients of each cell's Jacobian determinant, which bounds it from below
 * everywhere in the cell. Returns the least bound of the row. */
float JacobianBounds(const FieldRow & row, float * bounds);

/** force <- scale (I + grad u)^T force, by central differences; 0 in the padding. */
void PullThroughJacobian(const FieldRow & row, float scale, float * const * force);

/** out = v + u(x + v), with each component of v limited to one cell. The padding gets u. */
void Compose(const FieldRow & row, const float * const * v, float * const * out);

/** u += step, in the first n nodes alone. */
void AddStep(const float * const * step, float * const * u, int n);

/** One second moment serves the three components, so that a step keeps the direction of the mean gradient. */
struct AdamStep
{
  float firstDecay;
  float secondDecay;
  float firstGain;  ///< The step length over the first moment's bias.
  float secondGain; ///< One over the second moment's bias.
  float epsilon;    ///< Added to the root of the second moment.
};

/** Updates the moments, and replaces the gradient by the step against it. */
void Adam(const AdamStep & adam, float * const * gradient, float * const * first, float * second, int n);
} // namespace itk::brainwarp::kernels

#endif
