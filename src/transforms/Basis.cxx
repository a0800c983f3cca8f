#include "brainwarp/transforms/Basis.h"

#include <vnl/vnl_vector.h>

namespace itk::brainwarp
{
namespace
{
class TermRenderer : public Renderer
{
public:
  explicit TermRenderer(std::shared_ptr<const Basis> basis)
    : m_Basis(std::move(basis))
  {}

  void Render(const double * parameters, const Domain & domain, Field & displacement) override
  {
    domain.ForEachRow([&](const Row & row) {
      for (int i = 0; i < row.n; ++i)
      {
        displacement.Set(row.offset + i,
                         m_Basis->Displacement(parameters, displacement.grid.Point(row.x + i, row.y, row.z)));
      }
    });
  }

  void PullBack(Field & force, const Domain & domain, double * gradient) override
  {
    // Rows share functions, and a copy of the gradient for each block could be as large as the image.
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
          m_Basis->ForEachParameterAt(force.grid.Point(row.x + i, row.y, row.z), false,
                                      [&](std::size_t index, const Basis::Term & term, const Vector3 & direction) {
                                        gradient[index] +=
                                          term.value *
                                          (push[0] * direction[0] + push[1] * direction[1] + push[2] * direction[2]);
                                      });
        }
      });
    }
  }

private:
  std::shared_ptr<const Basis> m_Basis;
};
} // namespace

Vector3 Basis::Displacement(const double * parameters, const Vector3 & point) const
{
  Vector3 displacement(0.0);
  this->ForEachParameterAt(point, false, [&](std::size_t index, const Term & term, const Vector3 & direction) {
    for (int r = 0; r < 3; ++r)
    {
      displacement[r] += parameters[index] * term.value * direction[r];
    }
  });
  return displacement;
}

Matrix3 Basis::Gradient(const double * parameters, const Vector3 & point) const
{
  Matrix3 gradient(0.0);
  this->ForEachParameterAt(point, true, [&](std::size_t index, const Term & term, const Vector3 & direction) {
    for (int k = 0; k < 9; ++k)
    {
      gradient[k / 3][k % 3] += parameters[index] * direction[k / 3] * term.gradient[k % 3];
    }
  });
  return gradient;
}

std::unique_ptr<Renderer> Basis::MakeRenderer(const Grid & /*grid*/) const
{
  return std::make_unique<TermRenderer>(this->shared_from_this());
}

Grid NodesAcross(const Grid & box, double spacing)
{
  constexpr double MostNodes = 4e6;
  double volume = 1;
  for (unsigned int d = 0; d < box.dimension; ++d)
  {
    volume *= box.size[d] * box.Spacing(d);
  }
  spacing = std::max(spacing, std::pow(volume / MostNodes, 1.0 / box.dimension));
  Grid nodes = box;
  for (unsigned int d = 0; d < box.dimension; ++d)
  {
    const Vector3 step = box.toPhysical.matrix.get_column(d);
    const double cells = std::clamp(std::ceil(box.size[d] * box.Spacing(d) / spacing - 1e-6), 2.0, MostNodes);
    nodes.size[d] = static_cast<int>(cells) + 1;
    nodes.toPhysical.offset -= 0.5 * step;
    nodes.toPhysical.matrix.set_column(d, step * (box.size[d] / cells));
  }
  return nodes;
}

std::vector<double> Refit(const Basis & source, std::vector<double> parameters, const Basis & target)
{
  vnl_vector<double> fitted(target.CountParameters(), 0.0);
  target.TakeShared(source, parameters.data(), fitted.data_block());
  if (fitted.empty() || std::all_of(parameters.begin(), parameters.end(), [](double value) { return value == 0; }))
  {
    return { fitted.begin(), fitted.end() };
  }

  // Conjugate gradients on the normal equations, whose products are a rendering and a pull-back.
  const Grid grid = NodesAcross(target.Extent(), std::min(source.Resolution(), target.Resolution()));
  const Domain whole = Domain::Whole(grid.size);
  const auto renderer = target.MakeRenderer(grid);
  Field field(grid);
  const auto pulledBack = [&](Renderer & from, const double * coefficients) {
    vnl_vector<double> product(fitted.size(), 0.0);
    from.Render(coefficients, whole, field);
    renderer->PullBack(field, whole, product.data_block());
    return product;
  };
  vnl_vector<double> residual = pulledBack(*source.MakeRenderer(grid), parameters.data());
  vnl_vector<double> direction = residual;
  const double enough = 1e-9 * residual.squared_magnitude();
  for (int iteration = 0; iteration < 60 && residual.squared_magnitude() > enough; ++iteration)
  {
    const vnl_vector<double> product = pulledBack(*renderer, direction.data_block());
    const double before = residual.squared_magnitude();
    const double length = before / dot_product(direction, product);
    fitted += length * direction;
    residual -= length * product;
    direction = residual + residual.squared_magnitude() / before * direction;
  }
  return { fitted.begin(), fitted.end() };
}
} // namespace itk::brainwarp
