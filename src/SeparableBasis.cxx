#include "brainwarp/SeparableBasis.h"


namespace itk::brainwarp
{
namespace
{
class SeparableRenderer : public Renderer
{
public:
  SeparableRenderer(std::shared_ptr<const Basis> basis, const Size3 & counts, const SeparableOperator::Matrices & matrices)
    : m_Basis(std::move(basis)), m_Expand(matrices), m_Contract(SeparableOperator::Transposed(matrices)), m_Coefficients(counts), m_Functions(Domain::Whole(counts))
  {}

  void Render(const double * parameters, const Domain & /*domain*/, Field & displacement) override
  {
    for (unsigned int c = 0; c < m_Basis->GetDimension(); ++c)
    {
      this->ForEachCoefficient(c, [&](float & coefficient, std::size_t index) { coefficient = static_cast<float>(parameters[index]); });
      m_Expand.Apply(m_Coefficients, displacement.planes[c]);
    }
  }

  void PullBack(const Field & force, const Domain & /*domain*/, double * gradient) override
  {
    for (unsigned int c = 0; c < m_Basis->GetDimension(); ++c)
    {
      m_Contract.Apply(force.planes[c], m_Coefficients);
      this->ForEachCoefficient(c, [&](const float & coefficient, std::size_t index) { gradient[index] += coefficient; });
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

  std::shared_ptr<const Basis> m_Basis;
  SeparableOperator m_Expand;
  SeparableOperator m_Contract;
  Plane m_Coefficients;
  Domain m_Functions;
};
} // namespace

AxisBasis AxisBasis::Linear(int nodes)
{
  const int support = std::min(nodes, 2);
  return { nodes, support, [=](double t, int order, double * values) {
    std::fill_n(values, support, 0.0);
    if (!(t >= -0.5 && t < nodes - 0.5))
    {
      return 0;
    }
    const double inside = std::clamp(t, 0.0, nodes - 1.0);
    const int first = std::min(static_cast<int>(inside), nodes - support);
    if (order == 0)
    {
      values[support - 1] = inside - first;
      values[0] = 1 - (inside - first);
    }
    else if (order == 1 && support == 2 && inside == t)
    {
      values[0] = -1;
      values[1] = 1;
    }
    return first;
  } };
}

AxisBasis AxisBasis::CubicSpline(int controlPoints)
{
  return { controlPoints, 4, [=](double t, int order, double * values) {
    constexpr double Rounding = 1e-9;
    if (!(t >= 1 - Rounding && t <= controlPoints - 2 + Rounding))
    {
      std::fill_n(values, 4, 0.0);
      return 0;
    }
    const int knot = std::clamp(static_cast<int>(t), 1, controlPoints - 3);
    const auto outer = [order](double r) { return order == 0 ? r * r * r / 6 : order == 1 ? r * r / 2 : r; };
    const auto inner = [order](double r) { return order == 0 ? 2.0 / 3 + r * r * (r / 2 - 1) : order == 1 ? r * (1.5 * r - 2) : 3 * r - 2; };
    const double r = t - knot;
    const double mirrored = order == 1 ? -1 : 1;
    values[0] = mirrored * outer(1 - r);
    values[1] = inner(r);
    values[2] = mirrored * inner(1 - r);
    values[3] = outer(r);
    return knot - 1;
  } };
}

vnl_matrix<double> AxisBasis::Sample(double start, double step, int samples, int order) const
{
  vnl_matrix<double> matrix(samples, count, 0.0);
  std::vector<double> values(support);
  for (int i = 0; i < samples; ++i)
  {
    const int first = evaluate(start + i * step, order, values.data());
    std::copy(values.begin(), values.end(), matrix[i] + first);
  }
  return matrix;
}

SeparableBasis::SeparableBasis(const Grid & frame, Axes axes, Order order)
  : Basis(frame.dimension, std::size_t{ 1 } * axes[0].count * axes[1].count * axes[2].count, order), m_Frame(frame), m_ToFrame(frame.toPhysical.Inverse()), m_Axes(std::move(axes))
{}

std::shared_ptr<SeparableBasis> SeparableBasis::OnNodes(const Grid & frame, AxisBasis (*axisOf)(int), Order order)
{
  Axes axes;
  for (unsigned int d = 0; d < frame.dimension; ++d)
  {
    axes[d] = axisOf(frame.size[d]);
  }
  return std::make_shared<SeparableBasis>(frame, std::move(axes), order);
}

SeparableOperator::Matrices SeparableBasis::Sample(const Grid & grid) const
{
  const AffineMap toFrame = m_ToFrame * grid.toPhysical;
  SeparableOperator::Matrices matrices;
  for (unsigned int d = 0; d < 3; ++d)
  {
    matrices[d] = m_Axes[d].Sample(toFrame.offset[d], toFrame.matrix(d, d), grid.size[d]);
  }
  return matrices;
}

void SeparableBasis::Evaluate(const Vector3 & point, bool withGradients, std::vector<Term> & terms) const
{
  thread_local std::array<std::vector<double>, 3> values;
  thread_local std::array<std::vector<double>, 3> slopes;
  const Vector3 t = m_ToFrame(point);
  Size3 first{};
  for (unsigned int d = 0; d < 3; ++d)
  {
    values[d].resize(m_Axes[d].support);
    slopes[d].resize(m_Axes[d].support);
    first[d] = m_Axes[d].evaluate(t[d], 0, values[d].data());
    if (withGradients)
    {
      m_Axes[d].evaluate(t[d], 1, slopes[d].data());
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
      const std::size_t row = first[0] + m_Axes[0].count * (first[1] + j + m_Axes[1].count * (first[2] + k));
      for (std::size_t i = 0; i < x.size(); ++i, ++term)
      {
        term->function = row + i;
        term->value = x[i] * y[j] * z[k];
        if (withGradients)
        {
          term->gradient = chain * Vector3(slopes[0][i] * y[j] * z[k], x[i] * slopes[1][j] * z[k], x[i] * y[j] * slopes[2][k]);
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
  return std::make_unique<SeparableRenderer>(this->shared_from_this(), this->GetCounts(), this->Sample(grid));
}
} // namespace itk::brainwarp
