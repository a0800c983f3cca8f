#ifndef brainwarp_kernels_Deformation_h
#define brainwarp_kernels_Deformation_h

#include <array>
#include <cstddef>

// Operations on a trilinear displacement field u, in units of its own cells. Cell i of a row lies between its
// nodes i and i + 1 and those of the next row and slice.
namespace itk::brainwarp::kernels
{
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
};

/** Below this determinant the volume term goes on as a straight line, so that a fold has a finite cost. */
constexpr float SmallestElasticJacobian = 0.08F;

/** The floats of scratch space that HyperelasticEnergy needs for n cells. */
constexpr std::size_t HyperelasticScratch(int n) { return std::size_t{ 24 } * (n + 16); }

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

/** One second moment serves the three components, so that a step keeps the direction of the mean gradient. */
struct AdamStep
{
  float firstDecay;
  float secondDecay;
  float firstGain;  ///< The step length over the first moment's bias.
  float secondGain; ///< One over the second moment's bias.
  float epsilon;
};

/** Updates the moments, and replaces the gradient by the step against it. */
void Adam(const AdamStep & adam, float * const * gradient, float * const * first, float * second, int n);
} // namespace itk::brainwarp::kernels

#endif
