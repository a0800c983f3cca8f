#include "brainwarp/Basis.h"


namespace itk::brainwarp
{
namespace
{
class TermRenderer : public Renderer
{
public:
  explicit TermRenderer(std::shared_ptr<const Basis> basis) : m_Basis(std::move(basis)) {}

  void Render(const double * parameters, const Domain & domain, Field & displacement) override
  {
    domain.ForEachRow([&](const Row & row) {
      for (int i = 0; i < row.n; ++i)
      {
        displacement.Set(row.offset + i, m_Basis->Displacement(parameters, displacement.grid.Point(row.x + i, row.y, row.z)));
      }
    });
  }

  void PullBack(const Field & force, const Domain & domain, double * gradient) override
  {
    // Rows share functions, and a copy of the gradient for each block could be as large as the image.
    std::vector<Basis::Term> terms;
    for (const Block & block : domain.GetBlocks())
    {
      domain.ForRowsOf(block, [&](const Row & row) {
        for (int i = 0; i < row.n; ++i)
        {
          const Vector3 push = force.Get(row.offset + i);
          if (push.is_zero())
          {
            continue;
          }
          m_Basis->Evaluate(force.grid.Point(row.x + i, row.y, row.z), false, terms);
          for (const Basis::Term & term : terms)
          {
            for (unsigned int c = 0; c < m_Basis->GetDimension(); ++c)
            {
              gradient[m_Basis->ParameterIndex(term.function, c)] += term.value * push[c];
            }
          }
        }
      });
    }
  }

private:
  std::shared_ptr<const Basis> m_Basis;
};
} // namespace

Vector3 Basis::Displacement(const double * parameters, const Vector3 & point, Matrix3 * jacobian) const
{
  thread_local std::vector<Term> terms;
  this->Evaluate(point, jacobian != nullptr, terms);
  Vector3 displacement(0.0);
  if (jacobian != nullptr)
  {
    jacobian->fill(0);
  }
  for (unsigned int c = 0; c < m_Dimension; ++c)
  {
    for (const Term & term : terms)
    {
      const double coefficient = parameters[this->ParameterIndex(term.function, c)];
      displacement[c] += coefficient * term.value;
      for (unsigned int d = 0; jacobian != nullptr && d < m_Dimension; ++d)
      {
        (*jacobian)(c, d) += coefficient * term.gradient[d];
      }
    }
  }
  return displacement;
}

std::unique_ptr<Renderer> Basis::MakeRenderer(const Grid & /*grid*/) const
{
  return std::make_unique<TermRenderer>(this->shared_from_this());
}
} // namespace itk::brainwarp
