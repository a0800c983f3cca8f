#ifndef brainwarp_SeparableOperator_h
#define brainwarp_SeparableOperator_h

#include "brainwarp/Plane.h"
#include <vector>
#include <vnl/vnl_matrix.h>

namespace itk::brainwarp
{
/** A linear map between volumes that is the Kronecker product of one matrix an axis.
 *
 * It costs each matrix's bandwidth a voxel. It renders separable bases and fields on coarser grids, its transpose
 * pulls forces back to them, and it builds pyramids. */
class SeparableOperator
{
public:
  /** A row for each output voxel, and a column for each input voxel. */
  using Matrices = std::array<vnl_matrix<double>, 3>;

  explicit SeparableOperator(const Matrices & matrices);

  static SeparableOperator Transposed(const Matrices & matrices);

  const Size3 & GetOutputSize() const { return m_OutputSize; }

  void Apply(const Plane & in, Plane & out);

private:
  /** Output i is the sum over t < taps of weights[t stride + i] in[first[i] + t]. */
  struct Band
  {
    explicit Band(const vnl_matrix<double> & matrix);

    int taps = 1;
    std::size_t stride;
    std::vector<int> first;
    std::vector<float> weights;
  };

  void Pass(int axis, const Plane & in, Plane & out) const;

  std::array<Band, 3> m_Bands;
  Size3 m_OutputSize{};
  Size3 m_Order{};
  std::array<Plane, 2> m_Between;
};
} // namespace itk::brainwarp

#endif
