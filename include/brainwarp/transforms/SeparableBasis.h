#ifndef brainwarp_SeparableBasis_h
#define brainwarp_SeparableBasis_h

#include "brainwarp/core/SeparableOperator.h"
#include "brainwarp/transforms/AxisBasis.h"
#include "brainwarp/transforms/Basis.h"

namespace itk::brainwarp
{
/** The products of one function along each axis of a grid, whose indices are the coordinates. x runs fastest. */
class SeparableBasis : public Basis
{
public:
  using Axes = std::array<AxisBasis, 3>;

  /** Each component has its own axes, with the same counts. `directions` are those of the components. */
  SeparableBasis(const Grid & frame, const std::array<Axes, 3> & axes, Order order, const Matrix3 & directions);

  /** `axisOf(size)` along each axis of the frame, for components along the physical axes. */
  static std::shared_ptr<SeparableBasis> OnNodes(const Grid & frame, AxisBasis (*axisOf)(int), Order order);

  const Grid & GetFrame() const { return m_Frame; }
  const Axes & GetAxes(unsigned int component) const { return m_Axes[component]; }

  /** Of functions along each axis. */
  Size3 GetCounts() const { return { m_Axes[0][0].count, m_Axes[0][1].count, m_Axes[0][2].count }; }

  /** Whether a grid's axes run along the frame's, so that the basis can be rendered on it one axis at a time. */
  bool IsAlignedWith(const Grid & grid) const { return grid.IsAlignedWith(m_ToFrame); }

  /** A component's functions at the voxels of an aligned grid. */
  SeparableOperator::Matrices Sample(const Grid & grid, unsigned int component = 0) const;

  std::unique_ptr<Renderer> MakeRenderer(const Grid & grid) const override;
  double Resolution() const override;
  Grid Extent() const override;
  void TakeShared(const Basis & source, double * from, double * to) const override;

private:
  void Evaluate(const Vector3 & point,
                unsigned int component,
                bool withGradients,
                std::vector<Term> & terms) const override;

  Grid m_Frame;
  AffineMap m_ToFrame;
  std::array<Axes, 3> m_Axes;
};
} // namespace itk::brainwarp

#endif
