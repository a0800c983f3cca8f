#include "brainwarp/transforms/SeparableBasis.h"

#include <limits>
#include <utility>

namespace itk::brainwarp
{
namespace
{
/** How finely a fit samples each of an axis's pieces; more is closer, and slower. */
constexpr double SamplesPerPiece = 6;

/** For an aligned grid, on which each component is a SeparableOperator of its coefficients. */
class SeparableRenderer : public Renderer
{
public:
  SeparableRenderer(std::shared_ptr<const SeparableBasis> basis, const Grid & grid)
    : m_Basis(std::move(basis))
    , m_Shape(m_Basis->GetShape())
    , m_Coefficients(m_Basis->GetCounts())
    , m_Functions(Domain::Whole(m_Basis->GetCounts()))
  {
    const unsigned int distinctComponents = m_Shape.shared ? 1 : m_Shape.dimension;
    for (unsigned int c = 0; c < distinctComponents; ++c)
    {
      const auto matrices = m_Basis->Sample(grid, c);
      m_Expand.emplace_back(matrices);
      m_Contract.push_back(SeparableOperator::Transposed(matrices));
    }
  }

  void Render(const double * parameters, const Domain & domain, Field & displacement) override
  {
    for (unsigned int c = 0; c < m_Shape.dimension; ++c)
    {
      this->ForEachCoefficient(
        c, [&](float & coefficient, std::size_t index) { coefficient = static_cast<float>(parameters[index]); });
      m_Expand[this->OperatorOf(c)].Apply(m_Coefficients, displacement.components[c]);
    }
    if (!m_Shape.directions.is_identity())
    {
      Multiply(m_Shape.directions, domain, displacement);
    }
  }

  void PullBack(Field & force, const Domain & domain, double * gradient) override
  {
    if (!m_Shape.directions.is_identity())
    {
      Multiply(m_Shape.directions.transpose(), domain, force);
    }
    for (unsigned int c = 0; c < m_Shape.dimension; ++c)
    {
      m_Contract[this->OperatorOf(c)].Apply(force.components[c], m_Coefficients);
      this->ForEachCoefficient(c,
                               [&](const float & coefficient, std::size_t index) { gradient[index] += coefficient; });
    }
  }

private:
  unsigned int OperatorOf(unsigned int component) const { return m_Shape.shared ? 0 : component; }

  /** Calls visit(coefficient, index of its parameter) for each of m_Coefficients, in parallel. */
  template <typename TVisit>
  void ForEachCoefficient(unsigned int component, const TVisit & visit)
  {
    const Size3 & counts = m_Functions.GetLayout().size;
    m_Functions.ForEachRow([&](const Row & row) {
      const std::size_t first = PackedIndex(counts, 0, row.y, row.z);
      for (int i = 0; i < row.n; ++i)
      {
        visit(*m_Coefficients.At(row.offset + i), m_Basis->ParameterIndex(first + i, component));
      }
    });
  }

  std::shared_ptr<const SeparableBasis> m_Basis;
  Basis::Shape m_Shape;
  std::vector<SeparableOperator> m_Expand;   ///< From coefficients to voxels.
  std::vector<SeparableOperator> m_Contract; ///< Their transposes.
  ScalarVolume m_Coefficients;               ///< Of one component at a time.
  Domain m_Functions;                        ///< All of m_Coefficients.
};

bool SameKinds(const SeparableBasis::Axes & one, const SeparableBasis::Axes & other)
{
  return one[0].kind == other[0].kind && one[1].kind == other[1].kind && one[2].kind == other[2].kind;
}

Basis::Shape BasisShape(unsigned int dimension,
                        const std::array<SeparableBasis::Axes, 3> & axes,
                        Basis::Order order,
                        const Matrix3 & directions)
{
  const std::size_t count = CountVoxels({ axes[0][0].count, axes[0][1].count, axes[0][2].count });
  const bool shared = SameKinds(axes[0], axes[1]) && SameKinds(axes[0], axes[dimension - 1]);
  return { dimension, count, order, directions, shared };
}
} // namespace

SeparableBasis::SeparableBasis(const Grid & frame,
                               const std::array<Axes, 3> & axes,
                               Order order,
                               const Matrix3 & directions)
  : Basis(BasisShape(frame.dimension, axes, order, directions))
  , m_Frame(frame)
  , m_ToFrame(frame.toPhysical.Inverse())
  , m_Axes(axes)
{}

std::shared_ptr<SeparableBasis> SeparableBasis::OnNodes(const Grid & frame, AxisBasis (*axisOf)(int), Order order)
{
  Axes axes;
  for (unsigned int d = 0; d < frame.dimension; ++d)
  {
    axes[d] = axisOf(frame.size[d]);
  }
  return std::make_shared<SeparableBasis>(frame, std::array{ axes, axes, axes }, order, Identity3());
}

SeparableOperator::Matrices SeparableBasis::Sample(const Grid & grid, unsigned int component) const
{
  const AffineMap indexToFrame = m_ToFrame * grid.toPhysical;
  SeparableOperator::Matrices matrices;
  for (unsigned int d = 0; d < 3; ++d)
  {
    const double start = indexToFrame.offset[d];
    const double step = indexToFrame.matrix(d, d);
    matrices[d] = m_Axes[component][d].Sample(start, step, grid.size[d]);
  }
  return matrices;
}

void SeparableBasis::Evaluate(const Vector3 & point,
                              unsigned int component,
                              bool withGradients,
                              std::vector<Term> & terms) const
{
  thread_local std::array<std::vector<double>, 3> values;
  thread_local std::array<std::vector<double>, 3> slopes;
  const Axes & axes = m_Axes[component];
  const Vector3 t = m_ToFrame(point);
  Size3 first{};
  for (unsigned int d = 0; d < 3; ++d)
  {
    values[d].resize(axes[d].support);
    slopes[d].resize(axes[d].support);
    first[d] = axes[d].evaluate(t[d], /*order=*/0, values[d].data());
    if (withGradients)
    {
      axes[d].evaluate(t[d], /*order=*/1, slopes[d].data());
    }
  }

  const Matrix3 toPhysicalGradient = m_ToFrame.matrix.transpose();
  const auto & [x, y, z] = values;
  const auto & [xSlope, ySlope, zSlope] = slopes;
  terms.resize(x.size() * y.size() * z.size());
  Term * term = terms.data();
  for (std::size_t k = 0; k < z.size(); ++k)
  {
    for (std::size_t j = 0; j < y.size(); ++j)
    {
      const std::size_t firstOfRow = first[0] + axes[0].count * (first[1] + j + axes[1].count * (first[2] + k));
      for (std::size_t i = 0; i < x.size(); ++i, ++term)
      {
        term->function = firstOfRow + i;
        term->value = x[i] * y[j] * z[k];
        if (withGradients)
        {
          const Vector3 inFrame(xSlope[i] * y[j] * z[k], x[i] * ySlope[j] * z[k], x[i] * y[j] * zSlope[k]);
          term->gradient = toPhysicalGradient * inFrame;
        }
      }
    }
  }
}

std::unique_ptr<Renderer> SeparableBasis::MakeRenderer(const Grid & grid) const
{
  if (!this->IsAlignedWith(grid))
  {
    return Basis::MakeRenderer(grid);
  }
  auto self = std::static_pointer_cast<const SeparableBasis>(this->shared_from_this());
  return std::make_unique<SeparableRenderer>(std::move(self), grid);
}

double SeparableBasis::Resolution() const
{
  double finest = std::numeric_limits<double>::max();
  for (unsigned int d = 0; d < m_Frame.dimension; ++d)
  {
    const AxisBasis & axis = m_Axes[0][d];
    const double pieceWidth = m_Frame.Spacing(d) * (axis.end - axis.begin) / axis.pieces;
    finest = std::min(finest, pieceWidth);
  }
  return finest / SamplesPerPiece;
}

Grid SeparableBasis::Extent() const
{
  AffineMap boxToFrame;
  for (unsigned int d = 0; d < m_Frame.dimension; ++d)
  {
    const AxisBasis & axis = m_Axes[0][d];
    boxToFrame.matrix(d, d) = axis.end - axis.begin;
    boxToFrame.offset[d] = (axis.begin + axis.end) / 2;
  }
  return { m_Frame.dimension, { 1, 1, 1 }, m_Frame.toPhysical * boxToFrame };
}

void SeparableBasis::TakeShared(const Basis & source, double * from, double * to) const
{
  const auto * other = dynamic_cast<const SeparableBasis *>(&source);
  if (other == nullptr || !this->Extent().Matches(other->Extent()))
  {
    return;
  }
  const Size3 counts = this->GetCounts();
  const Size3 sourceCounts = other->GetCounts();
  const auto sharedAlong = [&](int axis) { return std::min(counts[axis], sourceCounts[axis]); };
  const Domain sharedFunctions = Domain::Whole({ sharedAlong(0), sharedAlong(1), sharedAlong(2) });
  for (unsigned int c = 0; c < m_Frame.dimension; ++c)
  {
    if (!SameKinds(m_Axes[c], other->m_Axes[c]))
    {
      continue;
    }
    sharedFunctions.ForEachRowInOrder([&](const Row & row) {
      for (int x = 0; x < row.n; ++x)
      {
        const std::size_t parameter = this->ParameterIndex(PackedIndex(counts, x, row.y, row.z), c);
        const std::size_t sourceParameter = other->ParameterIndex(PackedIndex(sourceCounts, x, row.y, row.z), c);
        to[parameter] = std::exchange(from[sourceParameter], 0);
      }
    });
  }
}
} // namespace itk::brainwarp
