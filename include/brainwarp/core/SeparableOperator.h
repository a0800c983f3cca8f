#ifndef brainwarp_SeparableOperator_h
#define brainwarp_SeparableOperator_h

#include "brainwarp/core/Domain.h"
#include <vector>
#include <vnl/vnl_matrix.h>

namespace itk::brainwarp
{
/** A linear map between volumes that is the Kronecker product of one matrix an axis.
 *
 * It costs each matrix's bandwidth a voxel, and makes each slice in the cache. It renders separable bases and fields on
 * coarser grids, its transpose pulls forces back to them, and it builds pyramids. */
class SeparableOperator
{
public:
  /** A row for each output voxel, and a column for each input voxel. */
  using Matrices = std::array<vnl_matrix<double>, 3>;

  explicit SeparableOperator(const Matrices & matrices);

  /** The transpose of the operator that the matrices make. */
  static SeparableOperator Transposed(const Matrices & matrices);

  const Size3 & GetOutputSize() const { return m_OutputSize; }

  /** `out` must already have the output size. */
  void Apply(const ScalarVolume & in, ScalarVolume & out) const;

  /** For voxels that lie x fastest, without padding. */
  void Apply(const float * in, float * out) const;

private:
  /** A matrix without its zeros. Output i is the sum over t < taps of weights[t stride + i] in[first[i] + t]. */
  struct Band
  {
    explicit Band(const vnl_matrix<double> & matrix);

    /** Output i for n neighbouring elements, from inputs that are `step` apart. Input `firstGiven` is at `in`. */
    void CombineRows(int i, const float * in, int firstGiven, std::ptrdiff_t step, float * out, int n) const;

    /** The first n outputs, from inputs that are neighbours. */
    void ApplyAlongRow(const float * in, float * out, int n) const;

    int taps = 1;
    std::size_t stride; ///< The number of outputs, rounded up to whole SIMD vectors.
    std::vector<int> first;
    std::vector<float> weights;
  };

  void Apply(const float * in, std::ptrdiff_t inRowStride, float * out, std::ptrdiff_t outRowStride) const;

  /** Makes the output rows of one block. */
  void ApplyToBlock(
    const Block & block, const float * in, std::ptrdiff_t inRowStride, float * out, std::ptrdiff_t outRowStride) const;

  std::array<Band, 3> m_Bands;
  Size3 m_InputSize{};
  Size3 m_OutputSize{};
};
} // namespace itk::brainwarp

#endif
