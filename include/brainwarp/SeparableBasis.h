#ifndef brainwarp_SeparableBasis_h
#define brainwarp_SeparableBasis_h

#include "brainwarp/Basis.h"
#include "brainwarp/SeparableOperator.h"

namespace itk::brainwarp
{
/** Functions of one coordinate t, of which at most `support` neighbours are non-zero at a place. */
struct AxisBasis
{
  int count = 1;
  int support = 1;

  /** evaluate(t, order, values) fills `support` derivatives of that order, and returns the first one's index. */
  std::function<int(double, int, double *)> evaluate = [](double, int order, double * values) {
    values[0] = order == 0 ? 1 : 0;
    return 0;
  };

  /** Linear interpolation between nodes at t = 0, 1, ..., as in ITK's displacement fields. */
  static AxisBasis Linear(int nodes);

  /** As in ITK's B-splines, with control points at t = 0, 1, ... */
  static AxisBasis CubicSpline(int controlPoints);

  /** A row for each of t = start, start + step, ..., and a column for each function. */
  vnl_matrix<double> Sample(double start, double step, int samples, int order = 0) const;
};

/** The products of one function along each axis of a grid, whose indices are the coordinates. x runs fastest. */
class SeparableBasis : public Basis
{
public:
  using Axes = std::array<AxisBasis, 3>;

  SeparableBasis(const Grid & frame, Axes axes, Order order = Order::ByComponent);

  /** `axisOf(size)` along each axis of the frame. */
  static std::shared_ptr<SeparableBasis> OnNodes(const Grid & frame, AxisBasis (*axisOf)(int), Order order);

  const Grid & GetFrame() const { return m_Frame; }
  const Axes & GetAxes() const { return m_Axes; }
  Size3 GetCounts() const { return { m_Axes[0].count, m_Axes[1].count, m_Axes[2].count }; }

  bool IsAlignedWith(const Grid & grid) const { return grid.IsAlignedWith(m_ToFrame); }

  /** The functions at the voxels of an aligned grid. */
  SeparableOperator::Matrices Sample(const Grid & grid) const;

  void Evaluate(const Vector3 & point, bool withGradients, std::vector<Term> & terms) const override;

  std::unique_ptr<Renderer> MakeRenderer(const Grid & grid) const override;

private:
  Grid m_Frame;
  AffineMap m_ToFrame;
  Axes m_Axes;
};
} // namespace itk::brainwarp

#endif
