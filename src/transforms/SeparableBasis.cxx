#include "brainwarp/transforms/SeparableBasis.h"

#include <limits>
#include <utility>

namespace itk::brainwarp
{
namespace
{
class SeparableRenderer : public Renderer
{
public:
  SeparableRenderer(std::shared_ptr<const SeparableBasis> basis, const Grid & grid)
    : m_Basis(std::move(basis))
    , m_Shape(m_Basis->GetShape())
    , m_Coefficients(m_Basis->GetCounts())
    , m_Functions(Domain::Whole(m_Basis->GetCounts()))
  {
    for (unsigned int c = 0; c < (m_Shape.shared ? 1 : m_Shape.dimension); ++c)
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
      m_Expand[m_Shape.shared ? 0 : c].Apply(m_Coefficients, displacement.components[c]);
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
      m_Contract[m_Shape.shared ? 0 : c].Apply(force.components[c], m_Coefficients);
      this->ForEachCoefficient(c,
                               [&](const float & coefficient, std::size_t index) { gradient[index] += coefficient; });
    }
  }

private:
  template <typename TVisit>
  void ForEachCoefficient(unsigned int component, const TVisit & visit)
  {
    const Size3 & counts = m_Functions.GetLayout().size;
    m_Functions.ForEachRow([&](const Row & row) {
      const std::size_t first = counts[0] * (row.y + std::size_t{ 1 } * row.z * counts[1]);
      for (int i = 0; i < row.n; ++i)
      {
        visit(*m_Coefficients.At(row.offset + i), m_Basis->ParameterIndex(first + i, component));
      }
    });
  }

  std::shared_ptr<const SeparableBasis> m_Basis;
  Basis::Shape m_Shape;
  std::vector<SeparableOperator> m_Expand;
  std::vector<SeparableOperator> m_Contract;
  ScalarVolume m_Coefficients;
  Domain m_Functions;
};

bool SameKinds(const SeparableBasis::Axes & a, const SeparableBasis::Axes & b)
{
  return a[0].kind == b[0].kind && a[1].kind == b[1].kind && a[2].kind == b[2].kind;
}
} // namespace

SeparableBasis::SeparableBasis(const Grid & frame,
                               const std::array<Axes, 3> & axes,
                               Order order,
                               const Matrix3 & directions)
  : Basis({ frame.dimension, std::size_t{ 1 } * axes[0][0].count * axes[0][1].count * axes[0][2].count, order,
            directions, SameKinds(axes[0], axes[1]) && SameKinds(axes[0], axes[frame.dimension - 1]) })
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
  const AffineMap toFrame = m_ToFrame * grid.toPhysical;
  SeparableOperator::Matrices matrices;
  for (unsigned int d = 0; d < 3; ++d)
  {
    matrices[d] = m_Axes[component][d].Sample(toFrame.offset[d], toFrame.matrix(d, d), grid.size[d]);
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
    first[d] = axes[d].evaluate(t[d], 0, values[d].data());
    if (withGradients)
    {
      axes[d].evaluate(t[d], 1, slopes[d].data());
    }
  }
  const Matrix3 chain = m_ToFrame.matrix.transpose();
  const auto & [x, y, z] = values;
  terms.resize(x.size() * y.size() * z.size());
  Term * term = terms.data();
  for (std::size_t k = 0; k < z.size(); ++k)
  {
    for (std::size_t j = 0; j < y.size(); ++j)
    {
      const std::size_t row = first[0] + axes[0].count * (first[1] + j + axes[1].count * (first[2] + k));
      for (std::size_t i = 0; i < x.size(); ++i, ++term)
      {
        term->function = row + i;
        term->value = x[i] * y[j] * z[k];
        if (withGradients)
        {
          term->gradient =
            chain * Vector3(slopes[0][i] * y[j] * z[k], x[i] * slopes[1][j] * z[k], x[i] * y[j] * slopes[2][k]);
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
  return std::make_unique<SeparableRenderer>(std::static_pointer_cast<const SeparableBasis>(this->shared_from_this()),
                                             grid);
}

double SeparableBasis::Resolution() const
{
  double finest = std::numeric_limits<double>::max();
  for (unsigned int d = 0; d < m_Frame.dimension; ++d)
  {
    const AxisBasis & axis = m_Axes[0][d];
    finest = std::min(finest, m_Frame.Spacing(d) * (axis.end - axis.begin) / axis.pieces);
  }
  return finest / 6;
}

Grid SeparableBasis::Extent() const
{
  AffineMap toFrame;
  for (unsigned int d = 0; d < m_Frame.dimension; ++d)
  {
    toFrame.matrix(d, d) = m_Axes[0][d].end - m_Axes[0][d].begin;
    toFrame.offset[d] = (m_Axes[0][d].begin + m_Axes[0][d].end) / 2;
  }
  return { m_Frame.dimension, { 1, 1, 1 }, m_Frame.toPhysical * toFrame };
}

void SeparableBasis::TakeShared(const Basis & source, double * from, double * to) const
{
  const auto * other = dynamic_cast<const SeparableBasis *>(&source);
  if (other == nullptr || !this->Extent().Matches(other->Extent()))
  {
    return;
  }
  const Size3 ours = this->GetCounts();
  const Size3 theirs = other->GetCounts();
  for (unsigned int c = 0; c < m_Frame.dimension; ++c)
  {
    for (std::size_t f = 0; SameKinds(m_Axes[c], other->m_Axes[c]) && f < other->GetShape().count; ++f)
    {
      const Size3 index{ static_cast<int>(f % theirs[0]), static_cast<int>(f / theirs[0] % theirs[1]),
                         static_cast<int>(f / theirs[0] / theirs[1]) };
      if (index[0] < ours[0] && index[1] < ours[1] && index[2] < ours[2])
      {
        to[this->ParameterIndex(index[0] + ours[0] * (index[1] + ours[1] * index[2]), c)] =
          std::exchange(from[other->ParameterIndex(f, c)], 0);
      }
    }
  }
}
} // namespace itk::brainwarp
