#include "brainwarp/transforms/Model.h"

#include "brainwarp/transforms/SeparableBasis.h"
#include "itkBasisTransform.h"
#include <itkBSplineTransform.h>
#include <itkCompositeTransform.h>
#include <itkDisplacementFieldTransform.h>

namespace itk::brainwarp
{
namespace
{
/** Serves any transform, through its per-point interface. */
class PointRenderer : public Renderer
{
public:
  explicit PointRenderer(Model::Pointer model)
    : m_Model(std::move(model))
  {}

  void Render(const double * /*parameters*/, const Domain & domain, Field & displacement) override
  {
    domain.ForEachRow([&](const Row & row) {
      for (int i = 0; i < row.n; ++i)
      {
        const Vector3 point = displacement.grid.Point(row.x + i, row.y, row.z);
        displacement.Set(row.offset + i, m_Model->Map(point) - point);
      }
    });
  }

  void PullBack(Field & force, const Domain & domain, double * gradient) override
  {
    const auto total =
      domain.Accumulate(m_Model->GetTransform().GetNumberOfParameters(), [&](const Row & row, double * sums) {
        for (int i = 0; i < row.n; ++i)
        {
          if (const Vector3 push = force.Get(row.offset + i); !push.is_zero())
          {
            m_Model->PullBack(force.grid.Point(row.x + i, row.y, row.z), push, sums);
          }
        }
      });
    std::transform(total.begin(), total.end(), gradient, gradient, std::plus<>());
  }

private:
  Model::Pointer m_Model;
};

template <unsigned int VDimension>
class TransformModel : public Model
{
public:
  using TransformType = Transform<double, VDimension, VDimension>;
  using PointType = typename TransformType::InputPointType;
  using CompositeType = CompositeTransform<double, VDimension>;

  explicit TransformModel(const TransformType * transform)
    : m_Transform(transform)
  {}

  const TransformBaseTemplate<double> & GetTransform() const override { return *m_Transform; }

  Vector3 Map(const Vector3 & point) const override
  {
    return ToVector3(m_Transform->TransformPoint(FromVector3<PointType>(point)));
  }

  void PullBack(const Vector3 & point, const Vector3 & force, double * gradient) const override
  {
    thread_local typename TransformType::JacobianType jacobian;
    m_Transform->ComputeJacobianWithRespectToParameters(FromVector3<PointType>(point), jacobian);
    for (unsigned int r = 0; r < VDimension; ++r)
    {
      for (unsigned int p = 0; p < jacobian.cols(); ++p)
      {
        gradient[p] += force[r] * jacobian(r, p);
      }
    }
  }

  std::optional<AffineMap> AsAffine() const override
  {
    if (!m_Transform->IsLinear())
    {
      return {};
    }
    AffineMap affine;
    affine.offset = this->Map(Vector3(0.0));
    for (unsigned int d = 0; d < VDimension; ++d)
    {
      affine.matrix.set_column(d, this->Map(Identity3().get_column(d)) - affine.offset);
    }
    return affine;
  }

  std::shared_ptr<const Basis> GetBasis() const override
  {
    if (const auto * ours = this->As<BasisTransform<double, VDimension>>())
    {
      return ours->GetBasis();
    }
    if (const auto grid = this->GetFieldGrid())
    {
      return SeparableBasis::OnNodes(*grid, AxisBasis::Linear, Basis::Order::ByFunction);
    }
    if (this->As<BSplineTransform<double, VDimension, 3>>() != nullptr)
    {
      const Grid grid = GridFromParameters(m_Transform->GetFixedParameters().data_block(), VDimension);
      if (*std::min_element(grid.size.begin(), grid.size.begin() + VDimension) < 4)
      {
        itkGenericExceptionMacro("The BSplineTransform has no mesh. Set its domain first.");
      }
      return SeparableBasis::OnNodes(grid, AxisBasis::CubicSpline, Basis::Order::ByComponent);
    }
    return nullptr;
  }

  std::optional<Grid> GetFieldGrid() const override
  {
    const auto * transform = this->As<DisplacementFieldTransform<double, VDimension>>();
    if (transform == nullptr)
    {
      return {};
    }
    const auto * field = transform->GetDisplacementField();
    if (field == nullptr || field->GetBufferPointer() == nullptr)
    {
      itkGenericExceptionMacro("The " << transform->GetNameOfClass() << " has no displacement field.");
    }
    return GridOf(*field, field->GetBufferedRegion());
  }

  Parts Split() const override
  {
    const auto * composite = this->As<CompositeType>();
    const std::size_t count = composite == nullptr ? 0 : composite->GetNumberOfTransforms();
    bool onlyLast = count > 0 && composite->GetNthTransformToOptimize(count - 1);
    for (std::size_t n = 0; n + 1 < count; ++n)
    {
      onlyLast = onlyLast && !composite->GetNthTransformToOptimize(n);
    }
    if (!onlyLast)
    {
      return { this->shared_from_this(), nullptr };
    }
    const Parts last = Model::Of<VDimension>(composite->GetBackTransform())->Split();
    const auto outer = CompositeType::New();
    for (std::size_t n = 0; n + 1 < count; ++n)
    {
      outer->AddTransform(composite->GetNthTransform(n));
    }
    if (last.outer)
    {
      outer->AddTransform(const_cast<TransformType *>(static_cast<const TransformType *>(&last.outer->GetTransform())));
    }
    return { last.inner, outer->IsTransformQueueEmpty() ? nullptr : Model::Of<VDimension>(outer) };
  }

private:
  template <typename TTransform>
  const TTransform * As() const
  {
    return dynamic_cast<const TTransform *>(m_Transform.GetPointer());
  }

  typename TransformType::ConstPointer m_Transform;
};
} // namespace

template <unsigned int VDimension>
Model::Pointer Model::Of(const Transform<double, VDimension, VDimension> * transform)
{
  if (transform == nullptr)
  {
    itkGenericExceptionMacro("The transform is not present.");
  }
  return std::make_shared<TransformModel<VDimension>>(transform);
}

template Model::Pointer Model::Of<2>(const Transform<double, 2, 2> *);
template Model::Pointer Model::Of<3>(const Transform<double, 3, 3> *);

std::unique_ptr<Renderer> Model::MakeRenderer(const Grid & grid) const
{
  if (const auto basis = this->GetBasis())
  {
    return basis->MakeRenderer(grid);
  }
  return std::make_unique<PointRenderer>(this->shared_from_this());
}

bool ModelWatch::HasChanged(const Model::Pointer & model)
{
  const auto & fixed = model->GetTransform().GetFixedParameters();
  std::vector<double> structure(fixed.begin(), fixed.end());
  structure.push_back(static_cast<double>(model->GetTransform().GetNumberOfParameters()));
  if (m_Model && &m_Model->GetTransform() == &model->GetTransform() && structure == m_Structure)
  {
    return false;
  }
  m_Model = model;
  m_Structure = std::move(structure);
  return true;
}
} // namespace itk::brainwarp
