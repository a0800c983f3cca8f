#ifndef itkDiffeomorphicFieldTransform_h
#define itkDiffeomorphicFieldTransform_h

#include "brainwarp/transforms/Diffeomorphism.h"
#include "brainwarp/transforms/Inversion.h"
#include <itkDisplacementFieldTransform.h>

namespace itk
{
/** \class DiffeomorphicFieldTransform
 * \brief A displacement field whose updates are composed, and never fold it.
 *
 * UpdateTransformParameters takes the update as a velocity v, and sets u to v + u(x + v). It holds back a step
 * wherever the Jacobian determinant of the linearly interpolated field could fall under 0.05, at a node or
 * between nodes. The border does not move. SetParameters and SetDisplacementField take a field as it is.
 *
 * The parameters are one physical vector a node. Call SetDomainFromImage or SetDisplacementField before any other
 * use; nothing has to be initialized again after that. One object serves one thread at a time, though any number may
 * map points through it while none changes it.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT DiffeomorphicFieldTransform
  : public DisplacementFieldTransform<TParametersValueType, VDimension>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(DiffeomorphicFieldTransform);

  using Self = DiffeomorphicFieldTransform;
  using Superclass = DisplacementFieldTransform<TParametersValueType, VDimension>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(DiffeomorphicFieldTransform, DisplacementFieldTransform);

  static_assert(std::is_same_v<TParametersValueType, double>, "BrainWarp's parameters are double.");

  using DerivativeType = typename Superclass::DerivativeType;
  using DisplacementFieldType = typename Superclass::DisplacementFieldType;
  using InputPointType = typename Superclass::InputPointType;
  using OutputPointType = typename Superclass::OutputPointType;
  using InverseTransformBasePointer = typename Superclass::InverseTransformBasePointer;

  /** Starts from the identity, with a node at each voxel of an image. */
  void SetDomainFromImage(const ImageBase<VDimension> * image)
  {
    if (image == nullptr || image->GetLargestPossibleRegion().GetNumberOfPixels() == 0)
    {
      itkExceptionMacro("The image is missing or empty.");
    }
    const auto field = DisplacementFieldType::New();
    field->CopyInformation(image);
    field->SetRegions(image->GetLargestPossibleRegion());
    field->Allocate(true);
    this->SetDisplacementField(field);
  }

  /** Makes the cells `factor` times smaller, from 1 to 64, for the next level of a pyramid. The map stays the same. */
  void Subdivide(unsigned int factor)
  {
    constexpr unsigned int LargestFactor = 64; // in 3-D this already makes 262,144 cells of each
    if (factor < 1 || factor > LargestFactor)
    {
      itkExceptionMacro("The factor must lie between 1 and " << LargestFactor << ", but is " << factor << '.');
    }
    const brainwarp::Field fine = brainwarp::Subdivide(this->Vectors().Read(), static_cast<int>(factor));
    this->SetDisplacementField(this->ToImage(fine));
  }

  /** Flows along the velocity `factor` times `update`, which is laid out as the parameters are. */
  void UpdateTransformParameters(const DerivativeType & update, TParametersValueType factor = 1.0) override
  {
    const brainwarp::Grid grid = this->Vectors().grid;
    if (update.Size() != this->GetNumberOfParameters() || !update.is_finite() || !std::isfinite(factor))
    {
      itkExceptionMacro("The update must have " << this->GetNumberOfParameters() << " finite values.");
    }
    const auto whole = brainwarp::Domain::Whole(grid.size);
    brainwarp::Field velocity = brainwarp::VectorImage<const double>{ grid, update.data_block() }.Read();
    brainwarp::Multiply(factor * brainwarp::Identity3(), whole, velocity);
    brainwarp::Diffeomorphism map(this->Vectors().Read(), whole);
    map.Flow(std::move(velocity));
    this->Store(map);
  }

  /** A number that the Jacobian determinant does not go under anywhere within the nodes. */
  double GetJacobianLowerBound() const { return brainwarp::JacobianLowerBound(this->Vectors().Read()); }

  /** The point that TransformPoint takes to this one, by Newton's method. */
  InputPointType InverseTransformPoint(const OutputPointType & point) const
  {
    const brainwarp::Vector3 preimage = brainwarp::InvertPoint(this->Vectors(), brainwarp::ToVector3(point));
    return brainwarp::FromVector3<InputPointType>(preimage);
  }

  /** A stock displacement field transform on the same grid, computed at each call. It is exact at its nodes. */
  InverseTransformBasePointer GetInverseTransform() const override
  {
    const brainwarp::Field field = brainwarp::InvertField(this->Vectors().Read());
    const auto inverse = Superclass::New();
    inverse->SetDisplacementField(this->ToImage(field));
    return inverse.GetPointer();
  }

#ifndef ITK_WRAPPING_PARSER
  /** A view of the field. With Store, it lets an optimizer take many steps in floats before it writes them back. */
  brainwarp::VectorImage<const double> Vectors() const
  {
    const DisplacementFieldType * field = this->GetDisplacementField();
    if (field == nullptr || field->GetBufferPointer() == nullptr)
    {
      itkExceptionMacro("There is no displacement field. Call SetDomainFromImage or SetDisplacementField first.");
    }
    return brainwarp::VectorsOf(*field);
  }

  /** Writes back the movable nodes of a map that was made from Vectors. */
  void Store(const brainwarp::Diffeomorphism & map)
  {
    const auto vectors = brainwarp::VectorsOf(*this->m_DisplacementField);
    if (!vectors.grid.Matches(map.GetField().grid))
    {
      itkExceptionMacro("The field's grid was changed during the optimization.");
    }
    vectors.Write(map.GetField(), vectors.grid.toPhysical.matrix, map.GetMovableNodes());
    this->m_InverseDisplacementField = nullptr;
    this->m_DisplacementField->Modified();
    this->Modified();
  }
#endif

protected:
  DiffeomorphicFieldTransform() = default;
  ~DiffeomorphicFieldTransform() override = default;

private:
  /** Physical vectors from a field in cells, whose grid is this transform's or a subdivision of it. */
  typename DisplacementFieldType::Pointer ToImage(const brainwarp::Field & field) const
  {
    typename DisplacementFieldType::SizeType size;
    typename DisplacementFieldType::SpacingType spacing = this->m_DisplacementField->GetSpacing();
    for (unsigned int d = 0; d < VDimension; ++d)
    {
      size[d] = field.grid.size[d];
      // Dividing by a whole number keeps the grid's rounding errors out of the spacing.
      const double subdivisions = std::round(spacing[d] / field.grid.Spacing(d));
      spacing[d] /= subdivisions;
    }
    const auto image = DisplacementFieldType::New();
    image->SetRegions(size);
    image->SetSpacing(spacing);
    image->SetOrigin(brainwarp::FromVector3<InputPointType>(field.grid.toPhysical.offset));
    image->SetDirection(this->m_DisplacementField->GetDirection());
    image->Allocate();
    brainwarp::PreferHugePages(image->GetBufferPointer(), field.grid.Count() * VDimension * sizeof(double));
    brainwarp::VectorsOf(*image).Write(field);
    return image;
  }
};
} // namespace itk

#endif
